"""Integrating cells and keeping their states at evenly spaced times."""

import math

import numpy as np

from kernels.sampling import Samples
from kernels.table import Floats, Indices
from sweep.integrate import endings, extinction
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.numerics.rows import some
from sweep.store.flags import Ending, Regime
from sweep.study.schema import Integrate

_PILOT_STEPS = 3000  # some twenty cycles at the pilot's tolerance
_SETTLED = 0.005  # of a variable's range: what the eye cannot tell from its final value


def sampled(cohort: Cohort, spacing: Floats, points: int) -> tuple[Floats, Indices]:
    """The states, [cell, sample, variable], from each cell's present time; and how each ended.

    Angles are not brought back into their interval. After a cell stops, its samples are NaN.
    """
    count, stepper = len(cohort), cohort.dynamics.stepper
    cohort.index = np.arange(count)
    states, ending = np.full((count, points, cohort.dynamics.n), np.nan), np.zeros(count, np.intp)
    began, filled, turned = (
        cohort.t.copy(),
        np.zeros(count, np.int64),
        np.zeros((count, cohort.dynamics.n)),
    )
    while len(cohort):
        index, before = cohort.index, filled.copy()

        def run(part: slice, cohort: Cohort = cohort) -> None:
            samples = Samples(cohort.index[part], began, spacing, filled, states)
            stepper.take_samples(cohort.lines[part], samples)

        turns = cohort.run_round(run)
        if turned.any():
            new = (np.arange(points) >= before[index, None])[:, :, None]
            states[index] += new * turned[index, None]
        turned[index] += turns
        extinction.zero_the_vanished(cohort)
        broken = endings.broken(cohort)
        ending[index[endings.out_of_steps(cohort)]] = Ending.FAILED
        ending[index[broken.cells]] = np.where(
            broken.regime == Regime.DIVERGED, Ending.DIVERGED, Ending.FAILED
        )
        complete = filled[index] == points
        ending[index[complete]] = np.where(
            some(cohort.remnant != 0), Ending.UNDERFLOW, Ending.COMPLETE
        )[complete]
        ending[index[(cohort.t >= cohort.options.t_end) & (ending[index] == 0)]] = Ending.FAILED
        cohort = cohort[ending[index] == 0]
    return states, ending


def series(
    dynamics: Dynamics, options: Integrate, x: Floats, p: Floats, points: int
) -> tuple[Floats, Indices]:
    """`sampled` from 0 to ``options.t_end``."""
    cohort = Cohort.starting(dynamics, options, x, p)
    return sampled(cohort, np.full(len(x), options.t_end / (points - 1)), points)


def readable_duration(dynamics: Dynamics, x: Floats, p: Floats, longest: float) -> float:
    """A time that shows these cells settle, or shows some twenty of their cycles."""
    cohort = Cohort.starting(dynamics, Integrate(t_end=longest), x, p)
    reached = np.zeros(len(x))
    while len(cohort):
        cohort.run_round()
        extinction.zero_the_vanished(cohort)
        reached[cohort.index] = cohort.t * np.minimum(_PILOT_STEPS / cohort.tried, 1)
        going = (cohort.tried < _PILOT_STEPS) & (cohort.t < longest)
        going[endings.broken(cohort).cells] = False
        cohort = cohort[going]

    durations = []
    for cell, limit in enumerate(reached.tolist()):
        duration = limit
        for _ in range(4 if limit > 0 else 0):  # each pass looks more closely at the start
            options = Integrate(t_end=max(duration, 1e-100))
            states = series(dynamics, options, x[[cell]], p[[cell]], 1001)[0][0]
            moving = np.abs(states - states[-1]) > _SETTLED * np.ptp(states, axis=0)
            duration *= (
                min(1.5 * (np.flatnonzero(moving.any(axis=1)).max(initial=-1) + 1) / 1000, 1) or 1
            )
        durations.append(duration)
    duration = float(np.median(durations) + max(durations)) / 2 or 1.0
    unit = 10.0 ** math.floor(math.log10(duration))
    return min(math.ceil(duration / unit) * unit, longest)
