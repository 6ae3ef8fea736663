"""Integrating cells and keeping their states at evenly spaced times."""

import dataclasses
import functools

import numpy as np

from kernels import table
from kernels.observers.sampling import Samples
from kernels.table import Flags, Floats, Indices
from sweep import limits
from sweep.dynamics.settling import endings, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Ending, Reason, Regime

_ENDINGS = {Regime.DIVERGED: Ending.DIVERGED, Regime.COLLAPSED: Ending.COLLAPSED}


def sampled(
    cohort: Cohort, spacing: Floats, points: int, logs: Flags | bool = False
) -> tuple[Floats, Indices]:
    """The states, [cell, sample, variable], from each cell's present time; and how each ended.

    Angles are not brought back into their interval. After a cell stops, its samples are NaN.
    The variables in ``logs`` are given as log |x|.
    """
    count, stepper = len(cohort), cohort.dynamics.stepper
    cohort.index, cohort.lines[:, table.LULL] = np.arange(count), 0.0
    logs = np.zeros(cohort.seen.shape, bool) | logs
    states, ending = np.full((count, points, cohort.dynamics.n), np.nan), np.zeros(count, np.intp)
    began, filled, turned = (
        cohort.t.copy(),
        np.zeros(count, np.int64),
        np.zeros((count, cohort.dynamics.n)),
    )
    while len(cohort):
        index, before = cohort.index, filled.copy()
        samples = Samples(index, began, spacing, filled, states, logs)
        turns = cohort.run_round(functools.partial(stepper.take_samples, samples=samples))
        if turned.any():
            new = (np.arange(points) >= before[index, None])[:, :, None]
            states[index] += new * turned[index, None]
        turned[index] += turns
        broken = endings.broken(cohort)
        ending[index[cohort.last]] = ending[index[broken.cells]] = Ending.FAILED
        for regime, why in _ENDINGS.items():
            ending[index[broken.cells[broken.regime == regime]]] = why
        ending[index[broken.cells[broken.reason == Reason.EVENTS_PILE_UP]]] = Ending.EVENTS_PILE_UP
        ending[index[filled[index] == points]] = Ending.COMPLETE
        cohort = cohort[ending[index] == 0]
    return states, ending


def onward(
    cohort: Cohort,
    duration: Floats,
    points: int,
    tolerance: float = 0.0,
    logs: Flags | bool = False,
) -> Floats:
    """The states over the next ``duration``, both ends included. The cohort is left as it is."""
    copy = cohort[np.arange(len(cohort))]
    copy.options = dataclasses.replace(
        cohort.options, t_end=thresholds.FOR_EVER, max_steps=limits.STEPS
    )
    copy.tried = np.zeros(len(copy))
    copy.lines[:, table.TOLERANCE] = tolerance or cohort.options.tolerance
    return sampled(copy, duration / (points - 1), points, logs)[0]


def series(
    dynamics: Dynamics, options: Options, x: Floats, p: Floats, points: int
) -> tuple[Floats, Indices]:
    """`sampled` from 0 to ``options.t_end``."""
    assert options.t_end
    cohort = Cohort.starting(dynamics, options, x, p)
    return sampled(cohort, np.full(len(x), options.t_end / (points - 1)), points)
