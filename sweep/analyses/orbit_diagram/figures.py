"""The figure of [orbit_diagram]."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.plot import style
from sweep.plot.charts import Chart, over
from sweep.plot.pages import Page, map_slice, page
from sweep.plot.public import public
from sweep.results.view import At, Slice, View

__all__ = ["orbit_diagram"]
_MOST_POINTS = 5000
_FEW_EVENTS = 8
_FLAT = 15  # if the top is this many times the lower quartile, a linear axis hides the rest


@public
def orbit_diagram(ax: Axes, view: View, *, at: At = None, variable: str | None = None) -> None:
    """The value of ``variable`` at each maximum or crossing, along one axis of the grid."""
    _draw_events(ax, view, map_slice(view, at, 1, "orbit_diagram"), variable)


def _pages(view: View) -> Iterator[Page]:
    if view.dimensions(view.data("orbit_diagram")):
        panel = map_slice(view, None, 1, "orbit_diagram"), None
        caption = "The state at each event on the attractor."
        yield page(view, "orbit_diagram", caption, _draw_events, [panel], (5.2, 3.2), rank=8)


PAINTERS = (_pages,)


def charts(view: View) -> list[Chart]:
    return over(view, "orbit diagram", orbit_diagram, view.data("orbit_diagram"), 1, rank=3)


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
