"""Running one cell of a stored result again, to look at it closely."""

import tempfile
from collections.abc import Mapping

import xarray as xr

from sweep import plot
from sweep.pipeline import run
from sweep.results.view import Results, View
from sweep.study.analysis import Stepping
from sweep.study.schema import ANALYSES


def rerun(
    results: Results, at: Mapping[str, float] | None = None, *, t_end: float | None = None
) -> xr.DataTree:
    """Run one cell again, and draw its time series and phase portrait on a new pyplot figure.

    Parameters
    ----------
    results
        What `sweep.run` or `sweep.open` returned.
    at
        A value for each swept name. The nearest cell of the grid is taken.
    t_end
        How long the series is. By default, long enough to see the cell settle or cycle.

    Returns
    -------
    xarray.DataTree
        The results of that cell alone, with ``trajectories``, in memory.
    """
    import matplotlib.pyplot as plt

    view = View(results)
    cell = view.slice(xr.Dataset(coords=view.tree.coords).merge(_axes(view)), 0, at)
    values, model = view.values(cell.held), view.model_and_grid[0]
    stepping = view.study.get("integrate") or view.study.get("basins") or {}
    stepping = {name: value for name, value in stepping.items() if name in Stepping.model_fields}
    study = {
        key: value
        for key, value in view.study.items()
        if key not in (*ANALYSES, "sweep", "figures")
    } | {
        "parameters": {name: value for name, value in values.items() if name in model.parameters},
        "initial": {name: value for name, value in values.items() if name in model.names},
        "integrate": stepping,
        "trajectories": {"t_end": t_end, "tolerance": min(stepping.get("tolerance", 1.0), 1e-8)},
        "equilibria": {"algebra_seconds": 0} if model.is_plain_flow else None,
    }
    with tempfile.TemporaryDirectory() as folder:
        again = run(study, folder, workers=1, figures=False).load()

    figure = plt.figure(figsize=(10, 4.6), layout="constrained")
    figure.suptitle(plot.style.plain(view.where(cell.held) or view.study["title"]))
    plot.time_series(again, figure.add_subplot(1, 2, 1))
    if len(model.names) > 1 or "t" not in model.used:
        plot.phase_portrait(
            again, figure.add_subplot(1, 2, 2, projection="3d" if len(model.names) > 2 else None)
        )
    return again


def _axes(view: View) -> xr.Dataset:
    """The grid's coordinates that the root lacks, as it does without [integrate]."""
    grid = view.model_and_grid[1]
    return xr.Dataset(
        coords={name: grid.values_of(name) for name in view.axes if name not in view.tree.coords}
    )
