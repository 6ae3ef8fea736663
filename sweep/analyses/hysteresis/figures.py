"""The figure of [hysteresis]."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from sweep.flags import OPEN
from sweep.plot import style
from sweep.plot.charts import Chart, over
from sweep.plot.pages import MOST_PANELS, Page, page
from sweep.plot.public import public
from sweep.results.view import At, View

__all__ = ["hysteresis"]
_MOST_POINTS = 5000


@public
def hysteresis(ax: Axes, view: View, *, at: At = None, variable: str | None = None) -> None:
    """The extremes of ``variable`` on the way up a parameter and on the way down."""
    _draw_loop(ax, view, at, view.variable(variable))


def _pages(view: View) -> Iterator[Page]:
    panels = [(None, name) for name in view.variables[:MOST_PANELS]]
    caption = "Up the parameter and down again, carrying the state along."
    yield page(view, "hysteresis", caption, _draw_loop, panels, rank=7)


PAINTERS = (_pages,)


def charts(view: View) -> list[Chart]:
    loop = view.data("hysteresis")
    return over(view, "hysteresis", hysteresis, loop, 1, rank=3, among=[loop.attrs["along"]])


def _draw_loop(ax: Axes, view: View, at: At, variable: str) -> None:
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
