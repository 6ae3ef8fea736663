"""[hysteresis]: each cell starts where the one before it ended, up an axis and down again."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.hysteresis import carried_along
from sweep.analyses.integrate import compute as integrate
from sweep.analyses.system import dynamics_of
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.settle import settle
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.numerics import spread
from sweep.store.format import Array, Chunking, Sheet, extent
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.tasks.runner import Runner

ARRAYS = tuple(
    Array(array.name, ("direction", *array.dimensions), array.dtype, array.attributes)
    for array in integrate.ARRAYS
    if array.name
    in ("regime", "reason", "final", "minimum", "maximum", "mean", "extinct", "period")
)
# Of a variable's largest value so far. Without it the state would stay on an equilibrium that has
# turned unstable, and a species could never come back.
_NUDGE = 1e-6


def _axis(study: Study) -> int:
    assert study.tables.hysteresis
    return study.grid.axes.index(carried_along(study.tables.hysteresis, study.grid))


def sheet(study: Study) -> Sheet:
    grid, axis = study.grid, _axis(study)
    length = grid.shape[axis]
    chunking = Chunking.of(grid.shape, 64 * length, 1024 * length, [axis])
    dimensions = {"direction": ["up", "down"], "variable": study.model.names}
    return Sheet(
        "hysteresis",
        "hysteresis",
        grid,
        chunking,
        ARRAYS,
        dimensions,
        {"along": grid.dimensions[axis]},
    )


def size(study: Study) -> int:
    return sheet(study).bytes


def run(study: Study, runner: Runner) -> None:
    runner.fill(
        "Up and down",
        sheet(study),
        functools.partial(_up_and_down, study, dynamics_of(study, study.tables.hysteresis)),
    )


def _up_and_down(study: Study, dynamics: Dynamics, region: Region) -> dict[str, Any]:
    assert study.tables.hysteresis
    options, axis = study.tables.hysteresis.stepping(), _axis(study)
    starts, p = (
        study.grid.cells(names, region) for names in (study.model.names, study.model.parameters)
    )
    lines = np.moveaxis(np.arange(len(p)).reshape(extent(region)), axis, 0)
    rising = lines.reshape(len(lines), -1)[np.argsort(study.grid.axes[axis].values())]
    results = {
        a.name: np.zeros((len(p), 2, *[dynamics.n] * (len(a.dimensions) - 1)), a.dtype)
        for a in ARRAYS
    }

    x = starts[rising[0]]
    size, pattern = np.abs(x), 0.5 + spread.unit_points(2, dynamics.n)[1]
    for direction, path in enumerate((rising, rising[::-1])):
        for cells in path:
            if dynamics.totals:  # the nudge must not change them, and the parameter may
                x = dynamics.totals.onto(x, dynamics.totals.of(starts[cells], p[cells]), p[cells])
            found = settle(Cohort.starting(dynamics, options, x, p[cells]))
            for name, values in results.items():
                values[cells, direction] = found[name]
            lost = np.isin(found["regime"], (Regime.DIVERGED, Regime.FAILED))
            # The next cell starts at t = 0, so a forced one is first taken on to phase zero.
            cohort = Cohort.resumed(dynamics, options, found, p[cells])
            cohort.to_phase_zero(
                (cohort.forcing > 0) & ~lost & (found["regime"] != Regime.COLLAPSED)
            )
            x = np.where(lost[:, None], starts[cells], cohort.x)
            size = np.maximum(size, np.abs(x))
            x = x + _NUDGE * size * pattern * np.where(x < 0, -1, 1)
    return results
