"""The extremes of a variable against one axis: the bifurcation diagram that simulation gives."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from sweep.plot import style
from sweep.plot.maps import map_slice, shade_behind
from sweep.results.outcomes import OPEN
from sweep.results.view import Results, Slice, View

_MOST_POINTS = 5000


def min_max_diagram(
    results: Results,
    ax: Axes | None = None,
    *,
    at: Mapping[str, float] | None = None,
    variable: str | None = None,
) -> Axes:
    """The least and greatest value of ``variable`` on the attractor, along one axis of the grid."""
    view = View(results)
    ax = style.axes(ax)
    draw_extremes(ax, view, map_slice(view, at, count=1), view.variable(variable))
    style.legend(ax)
    return ax


def draw_extremes(ax: Axes, view: View, cut: Slice, variable: str) -> None:
    data = view.data()[["regime", "minimum", "maximum", "mean"]].sel(variable=variable)
    data = cut.of(data, _MOST_POINTS)
    data = data.where(~np.isin(data["regime"], OPEN) & data["regime"].notnull())
    x = data[cut.shown[0]]
    style.grid_axes(ax, view, cut.shown)
    shade_behind(ax, view, cut)
    # Points, not lines: a line would bridge the jump from one attractor to another.
    size = float(np.clip(400 / len(x), 2.0, 6.0))
    moving = data["mean"].where(data["maximum"] > data["minimum"])
    if moving.notnull().any():
        ax.plot(
            x, moving, "+", color=style.SERIES[0], markersize=size, mew=0.6, label="time average"
        )
    ax.plot(x, data["maximum"], ".", color="black", markersize=size, label="minimum and maximum")
    ax.plot(x, data["minimum"], ".", color="black", markersize=size)
    ax.set_ylabel(style.label(view, variable))
    style.name_slice(ax, view, cut.held)
