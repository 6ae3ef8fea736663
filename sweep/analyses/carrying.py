"""Sweeps along an axis in which each cell starts where the one before it ended."""

from collections.abc import Iterator

import numpy as np

from kernels.table import Floats, Indices
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.settle import settle
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.numerics import spread
from sweep.store.format import extent
from sweep.study.grid import Region
from sweep.study.study import Study

# Of a variable's largest value so far. Without it the state would stay on an equilibrium that has
# turned unstable, and a species could never come back.
_NUDGE = 1e-6


def steps_along(region: Region, axis: int) -> Indices:
    """The cells of a region, with a line for each value of the axis."""
    shape = extent(region)
    return np.moveaxis(np.arange(np.prod(shape)).reshape(shape), axis, 0).reshape(shape[axis], -1)


def carried(
    study: Study, dynamics: Dynamics, options: Options, region: Region, path: Indices
) -> Iterator[dict[str, Floats]]:
    """The results for each line of cells in ``path``."""
    starts, p = (
        study.grid.cells(names, region) for names in (study.model.names, study.model.parameters)
    )
    x = starts[path[0]]
    size, pattern = np.abs(x), 0.5 + spread.generic_point(dynamics.n)
    for cells in path:
        if dynamics.totals:  # the nudge must not change them, and the parameter may
            x = dynamics.totals.onto(x, dynamics.totals.of(starts[cells], p[cells]), p[cells])
        found = settle(Cohort.starting(dynamics, options, x, p[cells]))
        yield found
        lost = np.isin(found["regime"], (Regime.DIVERGED, Regime.FAILED))
        # The next cell starts at t = 0, so a forced one is first taken on to phase zero.
        cohort = Cohort.resumed(dynamics, options, found, p[cells])
        cohort.to_phase_zero((cohort.forcing > 0) & ~lost & (found["regime"] != Regime.COLLAPSED))
        x = np.where(lost[:, None], starts[cells], cohort.x)
        size = np.maximum(size, np.abs(x))
        x = x + _NUDGE * size * pattern * np.where(x < 0, -1, 1)
