"""A number in each cell, as a map or a graph: an output, or R0."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from sweep.errors import StudyError
from sweep.plot import overlay, style
from sweep.plot.maps import map_slice, shade_behind
from sweep.plot.pages import MOST_PANELS, Page, finish, frame
from sweep.results.quantities import output_values
from sweep.results.view import Results, Slice, View
from sweep.store.format import stored_name

_BLANK = "0.85"


def output_map(
    results: Results,
    ax: Axes | None = None,
    *,
    at: Mapping[str, float] | None = None,
    output: str | None = None,
    statistic: str = "mean",
) -> Axes:
    """One of the [outputs], by default the first, over two axes of the grid or along one.

    ``statistic`` is ``mean``, ``minimum``, ``maximum``, ``final``, ``peak`` or ``peak_time``.
    """
    view = View(results)
    values, ax = output_values(view, output, statistic), style.axes(ax)
    _draw(ax, view, map_slice(view, at), values, _words(view, values, statistic))
    style.legend(ax)
    return ax


def r0_map(
    results: Results, ax: Axes | None = None, *, at: Mapping[str, float] | None = None
) -> Axes:
    """The basic reproduction number over two parameters or along one, and where it is 1."""
    view = View(results)
    if (r0 := view.array(view.data("equilibria"), "r0")) is None:
        raise StudyError('there is no R0. Give [equilibria] a list such as infected = ["E", "I"].')
    ax = style.axes(ax)
    _draw(ax, view, map_slice(view, at, 2, "equilibria"), r0, "$R_0$")
    style.legend(ax)
    return ax


def pages(view: View) -> Iterator[Page]:
    if view.has("outputs") and view.dimensions(view.data("outputs")):
        shown = [(x, s) for x in [*view.study["outputs"]][:MOST_PANELS] for s in ("mean", "peak")]
        _, panels = frame(len(shown), 2 if len(shown) <= 6 else 4, size=(4.8, 3.6))
        for ax, (output, statistic) in zip(panels, shown, strict=True):
            values = output_values(view, output, statistic)
            _draw(ax, view, map_slice(view), values, _words(view, values, statistic))
        caption = "Each output's mean on the attractor, and its peak over the whole run."
        yield finish(view, "outputs", caption, panels)
    r0 = view.array(view.data("equilibria"), "r0") if view.has("equilibria") else None
    if r0 is not None and view.dimensions(r0):
        _, panels = frame(1)
        _draw(panels[0], view, view.slice(r0, 2), r0, "$R_0$")
        yield finish(view, "r0", "The basic reproduction number.", panels)


def _words(view: View, values: xr.DataArray, statistic: str) -> str:
    name = str(values[stored_name("output", view.axes)].values)
    return f"{statistic.replace('_', ' ')} of {style.label(view, name)}"


def _draw(ax: Axes, view: View, cut: Slice, values: xr.DataArray, words: str) -> None:
    if len(cut.shown) == 1 and view.has():  # the outcomes behind R0 depend on the start too
        cut = Slice(cut.shown, view.slice(view.data(), 1, cut.held, cut.shown).held)
    data = cut.of(values)
    known = data.values[np.isfinite(data.values)]
    style.grid_axes(ax, view, cut.shown)
    style.name_slice(ax, view, cut.held)
    if len(cut.shown) == 1:
        ax.plot(data[cut.shown[0]], data, ".", color="black", markersize=4)
        ax.set_ylabel(words)
        (shade_behind if view.has() else overlay.bifurcations)(ax, view, cut)
        return
    ax.set_facecolor(_BLANK)
    if known.size < data.size:
        style.swatch(ax, _BLANK, "no value")
    norm = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
    mesh = style.paint(ax, view, data, cut.shown, data.values, cmap=style.WARM, norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label=words)
    overlay.bifurcations(ax, view, cut)
