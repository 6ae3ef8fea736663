"""Chaos and tori: orbits that keep their spread and do not close.

One is chaotic if a tangent vector grows exponentially. It is on a torus if the vector stays bounded
and the orbit is not drifting across a family of tori.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from kernels import table
from kernels.table import Flags, Floats
from sweep.dynamics import stability
from sweep.dynamics.options import Options
from sweep.dynamics.settle import detect
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.cycle import CYCLE
from sweep.systems.ode.detectors.section import LAP_TOLERANCE, Section, same_point
from sweep.systems.ode.lyapunov_exponents import (
    LEAST_LOGARITHM,
    TANGENT_STEPS,
    counted_time,
    tangent_growth,
)
from sweep.systems.ode.series import onward

_EXPONENTIAL = 20.0  # e-folds. Shear between regular orbits gives only the logarithm of time
_SIGNIFICANT = 3.5  # standard errors
_STATIONARY = 0.3  # by which the spread of a variable may differ between two stretches
_GONE = 1e-9  # of its largest value: a population that stays below this must be dying out
_CROSSINGS = 24  # of a section, among which the orbit must not close
_SPIRALLING = 1e-3  # a nearer return may be a slow approach to a focus or a cycle, and no torus
_DRIFT = 3e-6  # of the weighted variances, which on a torus converge faster than any power
_SAMPLES, _TORUS_SAMPLES = 2048, 32_768  # of the orbit, for averages over it
_NUMBERS = 2**22  # in memory at once


def _roles(batch: FlowBatch) -> tuple[Flags, Flags]:
    """The variables that are not dying out, and those of them that move."""
    peak = batch.tail.peak
    live = ~batch.absent & (~batch.relative | (peak > _GONE * batch.running_max))
    return live, live & (batch.tail.extent > thresholds.SMALLEST_CYCLE * peak)


def _is_mature(batch: FlowBatch) -> Flags:
    """Before this, chaos is too likely to be a transient, and a spiral passes for a torus."""
    long = batch.ever.half_oscillations >= thresholds.CHAOS_HALF_OSCILLATIONS
    return long | (batch.tried > thresholds.CHAOS_STEPS)


def _is_ripe(batch: FlowBatch) -> Flags:
    """The cells that have run for long enough, and have room for chaos or a torus."""
    flow, forced = batch.flow, batch.forcing > 0
    ripe = batch.last | (batch.thorough & _is_mature(batch))
    ripe &= batch.ever.half_oscillations > 2 * thresholds.MONOTONE
    if not ripe.any() or flow.structure.unlocated:
        return np.zeros_like(ripe)
    # By Poincare and Bendixson a planar flow has neither, unless its plane is a torus.
    moving = _roles(batch)[1]
    angles = (moving & (flow.wrap > 0)).sum(axis=1)
    freedom = moving.sum(axis=1) + forced + (angles > 1) + (forced & (angles > 0))
    freedom += flow.structure.triggered | (bool(flow.model.events) & batch.timed)
    if flow.totals:
        freedom -= some((flow.totals.matrix(batch.p) != 0) & moving[:, None, :]).sum(axis=1)
    return ripe & (freedom > 2) & (~batch.timed | forced) & (batch.growing < 2)


def _by_exponent(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The chaotic and the quasiperiodic cells."""
    flow, duration, live = batch.flow, _stretch(batch), _roles(batch)[0]
    growth, speeds = tangent_growth(batch, duration, 1, live)
    growth = growth[:, :, 0]
    exponent = growth.sum(axis=1) / counted_time(duration)
    # A vector along the flow swells and shrinks with the speed. That is no divergence.
    growth = growth - np.where(batch.timed[:, None], 0.0, np.diff(np.log(speeds), axis=1))
    total, noise = growth.sum(axis=1), growth.std(axis=1, ddof=1) * growth.shape[1] ** 0.5
    chaotic = total > np.maximum(_EXPONENTIAL, _SIGNIFICANT * noise)
    # The growth goes on to the end.
    chaotic &= np.array_split(growth, 4, axis=1)[-1].sum(axis=1) > _EXPONENTIAL / 4
    regular = _is_bounded(total)

    found, attracting = np.zeros((2, len(batch)), bool)
    if (chosen := chaotic | regular).any():
        found[chosen], attracting[chosen] = _in_parts(_recurrent, batch[chosen], _SAMPLES)
    # Symmetry can hold a cell on an unstable cycle, along which the vector grows as well.
    if (chosen := found & chaotic).any():
        found[chosen] = _stays_open(batch[chosen], same_point(batch))
    if (chosen := found & regular).any():
        found[chosen] = _is_torus(batch[chosen])

    attracting |= flow.structure.squeezes
    facts = batch.tail.summary(live) | {"lyapunov_exponent": exponent, "attracting": attracting}
    regime = np.where(chaotic, Regime.CHAOTIC, Regime.QUASIPERIODIC)
    yield Verdict.on(batch, found, regime, extinct=flow.nonnegative & ~live, **facts)


CHAOS_OR_TORUS = _is_ripe, _by_exponent


def _stretch(batch: FlowBatch) -> Floats:
    """The further time over which the cells are tested."""
    return np.minimum(batch.ever.steps / 2, TANGENT_STEPS) * batch.mean_step


def _is_bounded(growth: Floats) -> Flags:
    """Whether these e-folds are no more than shear gives: a growth in proportion to the time."""
    return np.asarray(np.abs(growth) < np.log(TANGENT_STEPS))


def _in_parts(test: Callable[[FlowBatch], Flags], batch: FlowBatch, samples: int) -> Flags:
    """A test that holds so many samples of each cell. The cells are on its result's last axis."""
    count = min(len(batch) * samples * batch.flow.n // _NUMBERS + 1, len(batch))
    parts = np.array_split(np.arange(len(batch)), count)
    return np.concatenate([test(batch[part]) for part in parts], axis=-1)


def _on_circles(batch: FlowBatch, states: Floats) -> Floats:
    wrap = batch.flow.wrap
    return np.where(wrap > 0, np.sin(2 * np.pi * states / wrap + 1), states)


def _recurrent(batch: FlowBatch) -> Flags:
    """Whether the orbit keeps its spread and the dying stay dying; and whether volumes shrink."""
    # An irrational share, so that the samples keep step with no period.
    duration, (live, moving) = _stretch(batch) * math.e / 3, _roles(batch)
    n, dying = batch.flow.n, ~live & ~batch.absent
    # As logarithms, dips that deepen from lap to lap show as a change of spread, and rare
    # outbreaks do not.
    logs = dying | batch.logged | (batch.relative & (batch.tail.low > 0) & (batch.flow.wrap == 0))
    states = onward(batch, duration, _SAMPLES, logs=logs)
    early, late = np.split(_on_circles(batch, states), 2, axis=1)
    spreads = early.std(axis=1), late.std(axis=1)
    steady = np.abs(spreads[0] - spreads[1]) <= _STATIONARY * np.maximum(*spreads)
    falls = late.max(axis=1) < np.minimum(early.max(axis=1), early.mean(axis=1) + 1)
    holds = every(np.where(dying, falls, steady | ~moving))

    signs = np.where(batch.logged, batch.signs, np.sign(batch.x))[:, None]
    states = np.where(logs[:, None], signs * np.exp(np.maximum(states, LEAST_LOGARITHM)), states)
    times = (batch.t[:, None] + duration[:, None] * np.linspace(0, 1, _SAMPLES)).ravel()
    points = times, states.reshape(-1, n), np.repeat(batch.p, _SAMPLES, axis=0)
    count = len(times) * n**2 // _NUMBERS + 1
    parts = zip(*(np.array_split(a, count) for a in points), strict=True)
    diagonals = [batch.flow.jacobian(*part).diagonal(0, 1, 2).copy() for part in parts]
    rates = np.where(live[:, None, :], np.concatenate(diagonals).reshape(-1, _SAMPLES, n), 0.0)
    divergence = rates.sum(axis=2)
    error = _SIGNIFICANT * divergence.std(axis=1) / _SAMPLES**0.5
    error += stability.ROUNDING * np.abs(rates).max(axis=(1, 2))
    return np.array([holds, divergence.mean(axis=1) < -error])


def _stays_open(batch: FlowBatch, radius: float) -> Flags:
    """Whether the orbit comes round to a section, and for some turns not within ``radius``."""
    section = Section.through(batch)
    section.crossings[:] = _CROSSINGS
    lap = section.lap(section.origin, LAP_TOLERANCE, radius)
    return np.isnan(lap.time) & (lap.passed > 0)


def _is_torus(batch: FlowBatch) -> Flags:
    """For regular orbits that keep their spread."""
    result = _stays_open(batch, _SPIRALLING)
    for verdict in detect(batch[result], [CYCLE])[0]:  # of more loops than that
        result &= ~verdict.among(batch)
    if len(cells := np.flatnonzero(result)):
        result[cells] = _in_parts(_keeps_its_averages, batch[cells], _TORUS_SAMPLES)
    # On a torus with sharp peaks the averages converge too slowly, but such a torus attracts.
    cells = cells[~result[cells]]
    young = ~_is_mature(batch)[cells]
    if young.any():
        later = _matured(batch[cells[young]])
        going = _is_ripe(later) & _stays_open(later, _SPIRALLING)
        if going.any():
            going[going] = _in_parts(_recurrent, later[going], _SAMPLES)[0]
        result[cells[young][going]] = _attracts(later[going])
    result[cells[~young]] = _attracts(batch[cells[~young]])
    return result


def _keeps_its_averages(batch: FlowBatch) -> Flags:
    """Weighted Birkhoff averages of the squares, over two stretches (Das and Yorke).

    At a coarser tolerance, the steps themselves would make a conserved torus drift.
    """
    # With a sample in each burst at the default tolerance, there are some ten in a turn.
    burst = table.BURST * batch.mean_step * (Options.tolerance / batch.options.tolerance) ** (1 / 4)
    duration = np.minimum(2 * _stretch(batch), _TORUS_SAMPLES * burst) * math.e / 3
    states = _on_circles(batch, onward(batch, duration, _TORUS_SAMPLES, LAP_TOLERANCE))
    share = (np.arange(_TORUS_SAMPLES // 2) + 0.5) / (_TORUS_SAMPLES // 2)
    weights = np.exp(-1 / (share * (1 - share)))
    centred = states - states.mean(axis=1, keepdims=True)
    early, late = (np.average(half**2, 1, weights) for half in np.split(centred, 2, axis=1))
    return largest(np.where(_roles(batch)[1], np.abs(early / late - 1), 0.0)) < _DRIFT


def _matured(batch: FlowBatch) -> FlowBatch:
    """Run on, past any ``t_end``, about as far as such cells go by default."""
    batch.options = replace(batch.options, t_end=None)
    batch.table[:, table.PASSAGE] = 0.0
    steps = batch.tried * thresholds.CHAOS_HALF_OSCILLATIONS / batch.ever.half_oscillations
    for _ in range(3):  # one round to leave the start behind, and the two that make the tail
        batch.run_round(steps=np.minimum(steps, thresholds.CHAOS_STEPS) / 3)
    batch.last[:] = batch.thorough[:] = True
    return batch


def _attracts(batch: FlowBatch) -> Flags:
    """Whether the exponents along a torus are zero, and the next is negative."""
    result, live = np.zeros(len(batch), bool), _roles(batch)[0]
    for zeros, chosen in ((1, batch.timed), (2, ~batch.timed)):
        if len(cells := np.flatnonzero(chosen & (live.sum(axis=1) > zeros))):
            part, duration = batch[cells], _stretch(batch)[cells]
            # A longer run tells weak chaos from a torus. It is cheap without the shrinking vector.
            along = tangent_growth(part, 4 * duration, zeros, live[cells])[0].sum(axis=1)
            across = tangent_growth(part, duration, zeros + 1, live[cells])[0].sum(axis=1)[:, -1]
            result[cells] = every(_is_bounded(along)) & (across < -_EXPONENTIAL)
    return result
