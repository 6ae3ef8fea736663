"""[trajectories]: the time series of each cell."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.system import dynamics_of
from sweep.analyses.trajectories import Trajectories
from sweep.dynamics.settling.duration import readable_duration
from sweep.dynamics.settling.series import series
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Ending
from sweep.store.backend import DAMAGE
from sweep.store.chunks import open_array
from sweep.store.format import Chunking, Sheet, described, flag
from sweep.study.grid import Grid, Region
from sweep.study.study import Study
from sweep.tasks.runner import Runner

ARRAYS = (
    described("state", "time series", "t", "variable"),
    flag("ending", "whether the series reaches its end", Ending),
)
_CHUNK_VALUES = 2**21
_PILOTS = 6


def _sheet(study: Study, t_end: float) -> Sheet:
    assert study.tables.trajectories
    grid, names, points = study.grid, study.model.names, study.tables.trajectories.points
    most = max(_CHUNK_VALUES // (points * len(names)), 1)
    dimensions = {"t": np.arange(points) * t_end / (points - 1), "variable": names}
    return Sheet(
        "trajectories",
        "trajectories",
        grid,
        Chunking.of(grid.shape, min(64, most), most),
        ARRAYS,
        dimensions,
    )


def size(study: Study) -> int:
    return _sheet(study, 1.0).bytes


def run(study: Study, runner: Runner) -> None:
    options, grid = study.tables.trajectories, study.grid
    assert options
    if runner.finished("Trajectories", "trajectories"):
        return
    dynamics = dynamics_of(study)
    pilots = np.unique(np.linspace(0, grid.size - 1, _PILOTS).astype(int))
    x, p = (grid.picked(names, pilots) for names in (study.model.names, study.model.parameters))
    t_end = options.t_end or _begun_with(runner.location) or readable_duration(dynamics, x, p)
    compute = functools.partial(
        _arrays, dynamics, options.model_copy(update={"t_end": t_end}), grid
    )
    runner.fill("Trajectories", _sheet(study, t_end), compute)


def _begun_with(location: str) -> float | None:
    """The length of the series that an interrupted run has stored: the rest must match them."""
    try:
        return float(np.nan_to_num(open_array(location, "trajectories/t")[-1]))
    except DAMAGE:
        return None


def _arrays(
    dynamics: Dynamics, options: Trajectories, grid: Grid, region: Region
) -> dict[str, Any]:
    x, p = grid.cells(dynamics.model.names, region), grid.cells(dynamics.model.parameters, region)
    return trajectories(dynamics, options, x, p)


def trajectories(dynamics: Dynamics, options: Trajectories, x: Any, p: Any) -> dict[str, Any]:
    states, ending = series(dynamics, options.stepping(), x, p, options.points)
    return {"state": states - dynamics.model.whole_turns(states), "ending": ending}
