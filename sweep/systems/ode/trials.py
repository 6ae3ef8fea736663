"""Short trial runs: how long a time series should be, and how large the variables get."""

from decimal import ROUND_CEILING, Context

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
_SETTLED = 0.005  # of a variable's range: what the eye cannot tell from its final value


def excursions(flow: Flow, x: Floats, p: Floats) -> tuple[Floats, Floats]:
    """The largest values on the way from each start, and where a short run ends."""
    batch, largest, ends = FlowBatch.starting(flow, Options(), x, p), x.copy(), x.copy()
    while len(batch):
        batch.run_round()
        largest[batch.index] = ends[batch.index] = batch.start  # unless it goes on
        batch = endings.unbroken(batch[batch.growing <= endings.STILL_GROWING])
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

    durations = [_until_settled(flow, x[[k]], p[[k]], limit) for k, limit in enumerate(reached)]
    duration = float(np.median(durations) + max(durations)) / 2 or 1.0
    return float(Context(1, ROUND_CEILING).create_decimal(str(duration)))


def _until_settled(flow: Flow, x: Floats, p: Floats, duration: float) -> float:
    """Half as long again as one cell visibly moves. Each pass looks more closely at the start."""
    share, shortest = 0.0, np.finfo(float).eps ** 2 * duration
    while share < 0.5 and duration > shortest:
        batch = FlowBatch.starting(flow, Options(t_end=float(duration)), x, p)
        [states], _ = from_start(batch, round(1 / _SETTLED))
        moving = np.abs(states - states[-1]) > _SETTLED * np.ptp(states, axis=0)
        share = 1.5 * (np.flatnonzero(some(moving)).max(initial=-1) + 1) / len(states)
        share = share if 0 < share < 1 else 1.0
        duration *= share
    return duration
