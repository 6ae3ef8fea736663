"""Integrating cells and keeping their states at evenly spaced times, or at events."""

import functools
from dataclasses import replace

import numpy as np

from kernels import table
from kernels.observers.events import Events
from kernels.observers.sampling import Samples
from kernels.table import Flags, Floats, Indices
from sweep import limits
from sweep.flags import Ending, Reason, Regime
from sweep.systems.ode import stiffness, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import endings

_STEPS_PER_EVENT = 20_000  # at most
_ENDINGS = {Regime.DIVERGED: Ending.DIVERGED, Regime.COLLAPSED: Ending.COLLAPSED}


def sampled(
    batch: FlowBatch, spacing: Floats, points: int, logs: Flags | bool = False, latches: int = 0
) -> tuple[Floats, Indices]:
    """The states, [cell, sample, variable], from each cell's present time; and how each ended.

    Angles are not brought back into their interval. After a cell stops, its samples are NaN.
    The variables in ``logs`` are given as log |x|. So many ``latches`` follow the variables.
    """
    count, stepper = len(batch), batch.flow.stepper
    batch.index, batch.table[:, table.PASSAGE] = np.arange(count), 0.0
    logs = np.zeros(batch.running_max.shape, bool) | logs
    n, ending = batch.flow.n, np.zeros(count, np.intp)
    states = np.full((count, points, n + latches), np.nan)
    began, filled, turned = batch.t.copy(), np.zeros(count, np.int64), np.zeros(logs.shape)
    while len(batch):
        index, before = batch.index, filled.copy()
        samples = Samples(index, began, spacing, filled, states, logs)
        turns = batch.run_round(functools.partial(stepper.take_samples, samples=samples))
        if turned.any():
            new = (np.arange(points) >= before[index, None])[:, :, None]
            states[index, :, :n] += new * turned[index, None]
        turned[index] += turns
        ending[index[batch.last]] = Ending.FAILED
        for broken in endings.broken(batch):
            why = _ENDINGS.get(broken.regime[0], Ending.FAILED)
            piled = broken.reason == Reason.EVENTS_PILE_UP
            ending[broken.batch.index] = np.where(piled, Ending.EVENTS_PILE_UP, why)
        if np.isfinite(batch.lost).any():
            kept = (
                began[index, None] + spacing[index, None] * np.arange(points) < batch.lost[:, None]
            )
            states[index] = np.where(kept[:, :, None], states[index], np.nan)
            filled[index] = np.minimum(filled[index], kept.sum(axis=1))
        ending[index[filled[index] == points]] = Ending.COMPLETE
        batch = batch[ending[index] == 0]
    return states, ending


def from_start(batch: FlowBatch, points: int, latches: int = 0) -> tuple[Floats, Indices]:
    """`sampled` from 0 to ``t_end``."""
    assert batch.options.t_end
    return sampled(
        batch, np.full(len(batch), batch.options.t_end / (points - 1)), points, latches=latches
    )


def onward(
    batch: FlowBatch,
    duration: Floats,
    points: int,
    tolerance: float = 0.0,
    logs: Flags | bool = False,
) -> Floats:
    """The states over the next ``duration``, both ends included. The batch is left as it is."""
    copy = batch[np.arange(len(batch))]
    copy.options = replace(batch.options, t_end=thresholds.FOR_EVER, max_steps=limits.STEPS)
    copy.tried = np.zeros(len(copy))
    copy.table[:, table.TOLERANCE] = tolerance or batch.options.tolerance
    return sampled(copy, duration / (points - 1), points, logs)[0]


def at_events(batch: FlowBatch, kind: int, variable: int, level: Floats, count: int) -> Floats:
    """The states at ``count`` events of a kind in `kernels.observers.events`; then NaN."""
    stepper, cells, n, p = batch.flow.stepper, len(batch), batch.flow.n, batch.p
    batch.table[:, table.STOP] = batch.t + (batch.options.t_end or thresholds.FOR_EVER)
    # Twice as many as are kept: over the first half, a cycle's last distance dies away.
    filled, states = np.zeros(cells, np.intp), np.full((cells, 2 * count, n), np.nan)
    last, spent = np.full((cells * stepper.switched, n + 1), np.nan), 0
    while len(batch) and spent < 2 * count * _STEPS_PER_EVENT:
        batch.table[:, table.BUDGET] = steps = spent or thresholds.FIRST_ROUND
        watched = Events(kind, variable, batch.index, level, filled, states, last)
        stepper.record_events(batch.table, watched)
        batch, spent = batch[batch.status == table.Status.SPENT], spent + steps
        stiffness.choose_methods(batch, np.full(len(batch), float(steps)))
    latest = np.maximum(filled - count, 0)[:, None] + np.arange(count)
    states = np.take_along_axis(states, latest[:, :, None], axis=1)
    return batch.flow.complements.removed(states, p) if batch.flow.complements else states
