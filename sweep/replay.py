"""Running one cell of a stored result again, to look at it closely."""

import tempfile
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweep import plot
from sweep.pipeline import run
from sweep.plot import style, tex
from sweep.results.view import Results, View
from sweep.study.analysis import Stepping
from sweep.study.registry import ANALYSES

_STEPPING = ("integrate", "basins", "trajectories")  # the first of these lends its options


@tex.switched_off()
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
    model = view.model_and_grid[0]
    study = cell_study(view, {view.axes[name]: value for name, value in cell.held.items()}, t_end)
    with tempfile.TemporaryDirectory() as folder:
        again = run(study, folder, workers=1, figures=False).load()

    figure = plt.figure(figsize=(10, 4.6), layout="constrained")
    figure.suptitle(style.plain(view.where(cell.held) or view.study["title"]))
    plot.time_series(again, figure.add_subplot(1, 2, 1))
    if len(model.names) > 1 or "t" not in model.used:
        plot.phase_portrait(
            again, figure.add_subplot(1, 2, 2, projection="3d" if len(model.names) > 2 else None)
        )
    return again


def cell_study(view: View, values: Mapping[str, float], t_end: float | None) -> dict[str, Any]:
    """The tables of a study of one cell: the stored one, with these parameters and starts."""
    model, stored = view.model_and_grid[0], view.study
    table = next((name for name in _STEPPING if name in stored), "")
    stepping = {k: v for k, v in stored.get(table, {}).items() if k in Stepping.model_fields}
    if table == "trajectories":  # its t_end is the length of a series, and no limit for a verdict
        stepping.pop("t_end", None)
    starts = {name: value for name, value in values.items() if name in stored["equations"]}
    return {k: v for k, v in stored.items() if k not in (*ANALYSES, "sweep", "figures")} | {
        "parameters": stored["parameters"] | {k: v for k, v in values.items() if k not in starts},
        "initial": stored["initial"] | starts,
        "integrate": stepping,
        "trajectories": {"t_end": t_end, "tolerance": min(stepping.get("tolerance", 1.0), 1e-8)},
        "equilibria": {"algebra_seconds": 0} if model.is_plain_flow else None,
    }


def _axes(view: View) -> xr.Dataset:
    """The grid's coordinates that the root lacks, as it does without [integrate]."""
    grid = view.model_and_grid[1]
    return xr.Dataset(
        coords={name: grid.values_of(name) for name in view.axes if name not in view.tree.coords}
    )
