"""Sweeps along an axis in which each cell starts where the one before it ended."""

import numpy as np

from kernels.table import Floats, Indices
from sweep.analyses.system import cells_of
from sweep.dynamics.settle import settle
from sweep.flags import Regime
from sweep.numerics import spread
from sweep.store.format import extent
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.systems.kinds import AnyEvolution

# Of a variable's largest value so far. Without it the state would stay on an equilibrium that has
# turned unstable, and a species could never come back.
_NUDGE = 1e-6


def steps_along(region: Region, axis: int) -> Indices:
    """The cells of a region, with a row for each value of the axis."""
    shape = extent(region)
    return np.moveaxis(np.arange(np.prod(shape)).reshape(shape), axis, 0).reshape(shape[axis], -1)


def carried(
    study: Study, evolution: AnyEvolution, region: Region, path: Indices
) -> dict[str, Floats]:
    """The results for the cells of ``path``, row after row. Each column is one sweep."""
    (starts, p), totals = cells_of(study, region), evolution.steady.totals
    x, steps = starts[path[0]], []
    size, pattern = np.abs(x), 0.5 + spread.generic_point(x.shape[1])
    for cells in path:
        if totals:  # the nudge must not change them, and the parameter may
            x = totals.onto(x, totals.of(starts[cells], p[cells]), p[cells])
        steps.append(found := settle(evolution, x, p[cells]))
        lost = np.isin(found["regime"], (Regime.DIVERGED, Regime.FAILED))
        x = evolution.restart(found, p[cells], ~lost & (found["regime"] != Regime.COLLAPSED))
        x = np.where(lost[:, None], starts[cells], x)
        size = np.maximum(size, np.abs(x))
        nudge = _NUDGE * size * pattern
        # Back towards the start, so that a frequency at 1 stays within its range. None crosses 0.
        back = (np.abs(x) > nudge) & (x != starts[cells])
        x = x + nudge * np.where(np.where(back, x > starts[cells], x < 0), -1, 1)
    return {name: np.concatenate([found[name] for found in steps]) for name in steps[0]}
