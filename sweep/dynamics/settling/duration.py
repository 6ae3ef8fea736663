"""How long a time series should be, when the study does not say."""

import math

import numpy as np

from kernels.table import Floats
from sweep.dynamics.settling import endings
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.series import series
from sweep.dynamics.settling.system import Dynamics
from sweep.numerics.rows import some

_SWINGS = 40  # some twenty cycles
_SETTLED = 0.005  # of a variable's range: what the eye cannot tell from its final value


def readable_duration(dynamics: Dynamics, x: Floats, p: Floats) -> float:
    """A time that shows these cells settle, or shows some twenty of their cycles."""
    cohort = Cohort.starting(dynamics, Options(), x, p)
    reached = np.zeros(len(x))
    while len(cohort):
        cohort.run_round()
        visible = some(cohort.window.extent > _SETTLED * cohort.ever.extent)
        enough = cohort.t * np.minimum(_SWINGS / cohort.ever.swings, 1)
        reached[cohort.index[visible]] = enough[visible]
        # A quiet spell may end in a pulse, or in a population's return from a dip.
        waking = cohort.timed | some(cohort.relative & ~cohort.fell & cohort.logged)
        going = (visible | waking) & (cohort.ever.swings < _SWINGS) & ~cohort.thorough
        going[endings.broken(cohort).cells] = False
        cohort = cohort[going]

    durations = []
    for cell, limit in enumerate(reached.tolist()):
        duration = limit
        for _ in range(8 if limit > 0 else 0):  # each pass looks more closely at the start
            options = Options(t_end=max(duration, 1e-100))
            states = series(dynamics, options, x[[cell]], p[[cell]], 1001)[0][0]
            moving = np.abs(states - states[-1]) > _SETTLED * np.ptp(states, axis=0)
            share = 1.5 * (np.flatnonzero(moving.any(axis=1)).max(initial=-1) + 1) / 1000
            if not 0 < share < 1:
                break
            duration *= share
        durations.append(duration)
    duration = float(np.median(durations) + max(durations)) / 2 or 1.0
    unit = 10.0 ** math.floor(math.log10(duration))
    return math.ceil(duration / unit) * unit
