"""[hysteresis]: each cell starts where the one before it ended, up an axis and down again."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.carrying import carried, steps_along
from sweep.analyses.hysteresis.options import carried_along
from sweep.analyses.integrate import compute as integrate
from sweep.analyses.system import dynamics_of
from sweep.dynamics.settling.system import Dynamics
from sweep.store.format import Array, ArrayGroup, Chunking
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.tasks.runner import Runner

ARRAYS = tuple(
    Array(array.name, ("direction", *array.dimensions), array.dtype, array.attributes)
    for array in integrate.ARRAYS
    if array.name
    in ("regime", "reason", "final", "minimum", "maximum", "mean", "extinct", "period")
)


def _axis(study: Study) -> int:
    assert study.tables.hysteresis
    return study.grid.axes.index(carried_along(study.tables.hysteresis, study.grid))


def array_group(study: Study) -> ArrayGroup:
    grid, axis = study.grid, _axis(study)
    length = grid.shape[axis]
    chunking = Chunking.of(grid.shape, 64 * length, 1024 * length, [axis])
    dimensions = {"direction": ["up", "down"], "variable": study.model.names}
    return ArrayGroup(
        "hysteresis",
        "hysteresis",
        grid,
        chunking,
        ARRAYS,
        dimensions,
        {"along": grid.dimensions[axis]},
    )


def size(study: Study) -> int:
    return array_group(study).bytes


def run(study: Study, runner: Runner) -> None:
    runner.fill(
        "Up and down",
        array_group(study),
        functools.partial(_up_and_down, study, dynamics_of(study, study.tables.hysteresis)),
    )


def _up_and_down(study: Study, dynamics: Dynamics, region: Region) -> dict[str, Any]:
    assert study.tables.hysteresis
    options, axis = study.tables.hysteresis.stepping(), _axis(study)
    rising = steps_along(region, axis)[np.argsort(study.grid.axes[axis].values())]
    results = {
        a.name: np.zeros((rising.size, 2, *[dynamics.n] * (len(a.dimensions) - 1)), a.dtype)
        for a in ARRAYS
    }
    path = np.vstack([rising, rising[::-1]])
    for step, found in enumerate(carried(study, dynamics, options, region, path)):
        for name, values in results.items():
            values[path[step], step // len(rising)] = found[name]
    return results
