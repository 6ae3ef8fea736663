"""[trajectories]: the time series of each cell."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.analyses.system import cells_of, evolution_of
from sweep.flags import Ending
from sweep.store.backend import DAMAGE
from sweep.store.chunks import open_array, read_region
from sweep.store.format import ArrayGroup, Chunking, described, flag
from sweep.study.grid import Region
from sweep.study.study import Study, counting
from sweep.systems.kinds import AnyEvolution, system_of
from sweep.systems.ode.outputs import Outputs
from sweep.tasks.runner import Runner

ARRAYS = (
    described("state", "time series", "t", "variable"),
    flag("ending", "whether the series reaches its end", Ending),
)
_OUTPUTS = (described("outputs", "time series of the outputs", "t", "output"),)
_STATE, _TIME = "trajectories/state", "trajectories/t"
_CHUNK_VALUES = 2**21
_PILOTS = 6


def _array_group(study: Study, t_end: float) -> ArrayGroup:
    assert study.tables.trajectories
    grid, names, points = study.grid, study.model.names, study.tables.trajectories.points
    most = max(_CHUNK_VALUES // (points * len(names)), 1)
    dimensions = {"t": np.arange(points) * t_end / (points - 1), "variable": names}
    chunking = Chunking.of(grid.shape, min(64, most), most)
    return ArrayGroup("trajectories", "trajectories", grid, chunking, ARRAYS, dimensions)


def size(study: Study) -> int:
    return _array_group(counting(study, ()), 1.0).bytes


def run(study: Study, runner: Runner) -> None:
    study = counting(study, ())
    if not runner.finished("Trajectories", "trajectories"):
        _integrate(study, runner)
    if study.model.outputs:
        states = _array_group(study, _begun_with(runner.location) or 1.0)
        dimensions = {"t": states.dimensions["t"], "output": list(study.model.outputs)}
        group = replace(states, name="series_of_outputs", arrays=_OUTPUTS, dimensions=dimensions)
        outputs = system_of(study.model).outputs()
        assert study.tables.trajectories
        evolution = evolution_of(study, study.tables.trajectories, dense=True)
        compute = functools.partial(_outputs, study, evolution, outputs, runner.location)
        runner.fill("Outputs", group, compute)


def _outputs(
    study: Study, evolution: AnyEvolution, outputs: Outputs, location: str, region: Region
) -> dict[str, Any]:
    [states], t = read_region(location, [_STATE], region).values(), open_array(location, _TIME)[:]
    return {"outputs": outputs.along(evolution, *cells_of(study, region), t, states)}


def _integrate(study: Study, runner: Runner) -> None:
    options, grid = study.tables.trajectories, study.grid
    assert options
    evolution = evolution_of(study, options, dense=True)
    pilots = np.unique(np.linspace(0, grid.size - 1, _PILOTS).astype(int))
    x, p = (grid.picked(names, pilots) for names in (study.model.names, study.model.parameters))
    t_end = options.t_end or _begun_with(runner.location) or evolution.readable_duration(x, p)
    compute = functools.partial(_arrays, study, evolution.using(t_end=t_end), options.points)
    runner.fill("Trajectories", _array_group(study, t_end), compute)


def _begun_with(location: str) -> float | None:
    """The length of the series that an interrupted run has stored: the rest must match them."""
    try:
        return float(np.nan_to_num(open_array(location, _TIME)[-1]))
    except DAMAGE:
        return None


def _arrays(study: Study, evolution: AnyEvolution, points: int, region: Region) -> dict[str, Any]:
    states, ending = evolution.time_series(*cells_of(study, region), points)
    return {"state": states, "ending": ending}
