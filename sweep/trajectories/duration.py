"""How long a time series should be, when the study does not say."""

import math

import numpy as np

from kernels.table import Floats
from sweep.integrate import endings, extinction
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.integrate.series import series
from sweep.study.schema import Integrate

_PILOT_STEPS = 3000  # some twenty cycles at the pilot's tolerance
_SETTLED = 0.005  # of a variable's range: what the eye cannot tell from its final value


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
