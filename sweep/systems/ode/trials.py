"""Short trial runs: how long a time series should be, and how large the variables get."""

import math

import numpy as np

from kernels.table import Floats
from sweep.dynamics.options import Options
from sweep.numerics.rows import some
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import endings
from sweep.systems.ode.flow import Flow
from sweep.systems.ode.series import from_start

_HALF_OSCILLATIONS = 40  # some twenty cycles
_STEPS = 20_000
_RUNAWAY = 4  # rounds of growth, after which a run is no guide to sizes
_SETTLED = 0.005  # of a variable's range: what the eye cannot tell from its final value


def excursions(flow: Flow, x: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The largest values on the way from each start, and where a short run ends."""
    batch, largest, ends = FlowBatch.starting(flow, Options(), x, p), x.copy(), x.copy()
    while len(batch):
        batch.run_round()
        largest[batch.index] = ends[batch.index] = batch.start  # unless it goes on
        batch = endings.unbroken(batch[batch.growing < _RUNAWAY])
        largest[batch.index], ends[batch.index] = batch.running_max, batch.window.mean
        batch = batch[(batch.tried < _STEPS) & ~batch.last]
    return largest, np.nan_to_num(ends)


def readable_duration(flow: Flow, x: Floats, p: Floats) -> float:
    """A time that shows these cells settle, or shows some twenty of their cycles."""
    batch, reached = FlowBatch.starting(flow, Options(), x, p), np.zeros(len(x))
    while len(batch):
        batch.run_round()
        visible = some(batch.window.extent > _SETTLED * batch.ever.extent)
        enough = batch.t * np.minimum(_HALF_OSCILLATIONS / batch.ever.half_oscillations, 1)
        reached[batch.index[visible]] = enough[visible]
        # A quiet spell may end in a pulse, or in a population's return from a dip.
        waking = batch.timed | some(batch.relative & ~batch.fell & batch.logged)
        going = (visible | waking) & ~batch.thorough
        going &= batch.ever.half_oscillations < _HALF_OSCILLATIONS
        batch = endings.unbroken(batch[going])

    durations = []
    for cell, limit in enumerate(reached.tolist()):
        duration = limit
        for _ in range(8 if limit > 0 else 0):  # each pass looks more closely at the start
            options = Options(t_end=max(duration, 1e-100))
            [states], _ = from_start(FlowBatch.starting(flow, options, x[[cell]], p[[cell]]), 1001)
            moving = np.abs(states - states[-1]) > _SETTLED * np.ptp(states, axis=0)
            share = 1.5 * (np.flatnonzero(moving.any(axis=1)).max(initial=-1) + 1) / 1000
            if not 0 < share < 1:
                break
            duration *= share
        durations.append(duration)
    duration = float(np.median(durations) + max(durations)) / 2 or 1.0
    unit = 10.0 ** math.floor(math.log10(duration))
    return math.ceil(duration / unit) * unit
