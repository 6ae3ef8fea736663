"""[hysteresis]: each cell starts where the one before it ended, up an axis and down again."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.carrying import carried, steps_along
from sweep.analyses.hysteresis.options import carried_along
from sweep.analyses.integrate import compute as integrate
from sweep.analyses.system import evolution_of
from sweep.store.format import Array, ArrayGroup, Chunking
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.systems.kinds import AnyEvolution
from sweep.tasks.runner import Runner

_KEPT = ("regime", "reason", "final", "minimum", "maximum", "mean", "extinct", "period")
ARRAYS = tuple(
    Array(array.name, ("direction", *array.dimensions), array.dtype, array.attributes)
    for array in integrate.ARRAYS
    if array.name in _KEPT
)


def _axis(study: Study) -> int:
    assert study.tables.hysteresis
    return study.grid.axes.index(carried_along(study.tables.hysteresis, study.grid))


def array_group(study: Study) -> ArrayGroup:
    grid, axis = study.grid, _axis(study)
    length = grid.shape[axis]
    chunking = Chunking.of(grid.shape, 64 * length, 1024 * length, [axis])
    dimensions = {"direction": ["up", "down"], "variable": study.model.names}
    attributes = {"along": grid.dimensions[axis]}
    return ArrayGroup("hysteresis", "hysteresis", grid, chunking, ARRAYS, dimensions, attributes)


def size(study: Study) -> int:
    return array_group(study).bytes


def run(study: Study, runner: Runner) -> None:
    assert study.tables.hysteresis
    compute = functools.partial(_up_and_down, study, evolution_of(study, study.tables.hysteresis))
    runner.fill("Up and down", array_group(study), compute)


def _up_and_down(study: Study, evolution: AnyEvolution, region: Region) -> dict[str, Any]:
    axis = _axis(study)
    rising = steps_along(region, axis)[np.argsort(study.grid.axes[axis].values())]
    path = np.vstack([rising, rising[::-1]])
    found = carried(study, evolution, region, path)
    # Each cell comes twice in the path, first on the way up.
    visits = np.argsort(path.ravel(), kind="stable").reshape(-1, 2)
    return {name: found[name][visits] for name in _KEPT}
