"""A variable against one axis: the bifurcation diagrams that simulation gives."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.flags import OPEN
from sweep.plot import style
from sweep.plot.maps import map_slice, shade_behind
from sweep.plot.pages import MOST_PANELS, Page, finish, frame
from sweep.results.view import Results, Slice, View

_MOST_POINTS = 5000
_FEW_EVENTS = 8
_FLAT = 15  # if the top is this many times the lower quartile, a linear axis hides the rest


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


def orbit_diagram(
    results: Results,
    ax: Axes | None = None,
    *,
    at: Mapping[str, float] | None = None,
    variable: str | None = None,
) -> Axes:
    """The value of ``variable`` at each maximum or crossing, along one axis of the grid."""
    view = View(results)
    ax = style.axes(ax)
    _draw_events(ax, view, map_slice(view, at, 1, "orbit_diagram"), variable)
    style.legend(ax)
    return ax


def hysteresis(
    results: Results,
    ax: Axes | None = None,
    *,
    at: Mapping[str, float] | None = None,
    variable: str | None = None,
) -> Axes:
    """The extremes of ``variable`` on the way up a parameter and on the way down."""
    view = View(results)
    ax = style.axes(ax)
    _draw_loop(ax, view, at, view.variable(variable))
    style.legend(ax)
    return ax


def pages(view: View) -> Iterator[Page]:
    if view.has("orbit_diagram") and view.dimensions(view.data("orbit_diagram")):
        _, panels = frame(1, size=(5.2, 3.2))
        _draw_events(panels[0], view, map_slice(view, None, 1, "orbit_diagram"), None)
        yield finish(view, "orbit_diagram", "The state at each event on the attractor.", panels)
    if view.has("hysteresis"):
        variables = view.variables[:MOST_PANELS]
        _, panels = frame(len(variables))
        for ax, variable in zip(panels, variables, strict=True):
            _draw_loop(ax, view, None, variable)
        yield finish(
            view, "hysteresis", "Up the parameter and down again, carrying the state along.", panels
        )


def _draw_events(ax: Axes, view: View, cut: Slice, variable: str | None) -> None:
    data = view.data("orbit_diagram")
    event, watched = data.attrs["event"], data.attrs["of_variable"]
    # Where a variable crosses a level its own value tells nothing.
    others = [name for name in view.variables if name != watched and event == "crossing"]
    variable = view.variable(variable or [*others, watched][0])
    values = cut.of(data["state"].sel(variable=variable), _MOST_POINTS)
    x = np.repeat(values[cut.shown[0]].values, values.sizes["event"])
    size = float(np.clip(600 / len(values), 0.7, 4))
    # Larger dots where there are few, or an equilibrium would fade beside a chaotic band.
    heights = values.values
    dots: dict[str, Any] = {"markeredgewidth": 0, "rasterized": True}
    few = np.repeat(np.isfinite(heights).sum(axis=1) <= _FEW_EVENTS, heights.shape[1])
    for chosen, zoom in ((~few, 1), (few, 2)):
        ax.plot(x[chosen], heights.ravel()[chosen], "k.", markersize=zoom * size, **dots)
    known = heights[np.isfinite(heights)]
    if known.size and known.min() > 0 and known.max() > _FLAT * np.percentile(known, 25):
        ax.set_yscale("log")
    when = {
        "maximum": f"at the maxima of {style.symbol(view, watched)}",
        "crossing": (
            f"as {style.symbol(view, watched)} rises through "
            f"{view.study['orbit_diagram'].get('crossing', 0):g}"
        ),
        "strobe": "once in each period of the forcing",
    }
    style.grid_axes(ax, view, cut.shown)
    ax.set_ylabel(f"{style.label(view, variable)} {when[event]}")
    style.name_slice(ax, view, cut.held)


def _draw_loop(ax: Axes, view: View, at: Mapping[str, float] | None, variable: str) -> None:
    data = view.data("hysteresis")
    cut = view.slice(data, 1, at, [data.attrs["along"]])
    data = cut.of(data[["regime", "minimum", "maximum"]].sel(variable=variable), _MOST_POINTS)
    data = data.where(~data["regime"].isin([int(regime) for regime in OPEN]))
    for direction, marker, colour in (("up", ">", style.SERIES[0]), ("down", "<", style.SERIES[1])):
        for name in ("minimum", "maximum"):
            values = data[name].sel(direction=direction)
            ax.plot(
                data[cut.shown[0]],
                values,
                marker,
                color=colour,
                markersize=3.5,
                fillstyle="none",
                mew=0.7,
                label=f"going {direction}",
            )
    style.grid_axes(ax, view, cut.shown)
    ax.set_ylabel(f"{style.label(view, variable)}, least and greatest")
    style.name_slice(ax, view, cut.held)
