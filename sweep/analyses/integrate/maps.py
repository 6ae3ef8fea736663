"""Maps over two axes of the grid: the regimes, the cycles between them, and any number."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from sweep.errors import StudyError, did_you_mean
from sweep.flags import OPEN, Regime
from sweep.numerics.runs import runs
from sweep.plot import overlay, style
from sweep.plot.pages import map_slice
from sweep.plot.public import public
from sweep.results.outcomes import Outcome, fates, outcomes
from sweep.results.view import At, Slice, View

_BLANK = "0.85"
QUANTITIES = ("both", "amplitude", "period")
_LOG_SPAN = 8  # periods that span more than this factor get a logarithmic scale
_CLIPPED = 99  # percent: the period runs off to infinity where a cycle meets a saddle


@public
def regime_map(ax: Axes, view: View, *, at: At = None) -> None:
    """Each cell's outcome, over two axes of the grid, or as a strip along one."""
    draw_regimes(ax, view, map_slice(view, at))


@public
def hopf_map(
    ax: Axes, view: View, *, at: At = None, variable: str | None = None, quantity: str = "both"
) -> None:
    """Where the model cycles, with the size and period of the cycle.

    Parameters
    ----------
    variable
        Whose amplitude, half its range over the cycle, is shown. By default the first.
    quantity
        ``"amplitude"`` or ``"period"`` in colour, or ``"both"``: the period as contours.
    """
    if quantity not in QUANTITIES:
        raise StudyError(f"'{quantity}' is not a quantity. {did_you_mean(quantity, QUANTITIES)}")
    draw_cycles(ax, view, map_slice(view, at), view.variable(variable), quantity)


def shade_outcomes(
    ax: Axes,
    view: View,
    cut: Slice,
    skip: Regime | None = None,
    palette: Sequence[Outcome] = (),
) -> None:
    """Paint the outcomes and enter them in the legend. ``palette`` keeps panels alike."""
    data = cut.of(fates(view))
    codes, found = outcomes(view, data)
    colours = style.outcome_colours(view, list({*found, *palette}))
    fills = ["none" if outcome.regime == skip else colours[outcome][0] for outcome in found]
    style.paint_categories(ax, view, data, cut.shown, codes, fills)
    for outcome in sorted(found):
        if outcome.regime != skip:
            style.swatch(ax, *colours[outcome])


def draw_regimes(ax: Axes, view: View, cut: Slice, palette: Sequence[Outcome] = ()) -> None:
    shade_outcomes(ax, view, cut, palette=palette)
    style.grid_axes(ax, view, cut.shown)
    style.name_slice(ax, view, cut.held)
    overlay.bifurcations(ax, view, cut)
    if len(cut.shown) == 1:
        ax.set_yticks([])


def cycle_sizes(view: View, cut: Slice, variable: str) -> dict[str, xr.DataArray]:
    """The amplitude and period of a slice; NaN where there is no cycle."""
    data = cut.of(view.data()[["minimum", "maximum", "period"]].sel(variable=variable))
    amplitude = (data["maximum"] - data["minimum"]).where(data["period"].notnull()) / 2
    return {"amplitude": amplitude, "period": data["period"]}


def draw_cycles(
    ax: Axes, view: View, cut: Slice, variable: str, quantity: str, palette: Sequence[Outcome] = ()
) -> None:
    data = cycle_sizes(view, cut, variable)
    words = {"amplitude": f"amplitude of {style.label(view, variable)}", "period": "period"}
    main = "period" if quantity == "period" else "amplitude"
    style.grid_axes(ax, view, cut.shown)
    style.name_slice(ax, view, cut.held)
    if len(cut.shown) == 1:
        _curves(ax, view, cut, data, words, quantity)
        return
    shade_outcomes(ax, view, cut, Regime.PERIODIC, palette)
    values = data[main].values
    if np.isfinite(values).any():
        norm = _period_scale(values) if main == "period" else Normalize(0, np.nanmax(values))
        mesh = style.paint(ax, view, data[main], cut.shown, values, cmap=style.WARM, norm=norm)
        beyond = norm.vmax is not None and np.nanmax(values) > norm.vmax
        bar = ax.figure.colorbar(
            mesh, ax=ax, label=words[main], extend="max" if beyond else "neither"
        )
        if isinstance(norm, LogNorm):
            bar.ax.yaxis.set_major_formatter("{x:g}")
            bar.ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "25"))
        if quantity == "both":
            _period_contours(ax, data["period"], cut.shown)
    overlay.bifurcations(ax, view, cut)


def _period_scale(period: np.ndarray) -> Normalize:
    low, high = np.nanmin(period), np.nanpercentile(period, _CLIPPED, method="higher")
    if high < 1.001 * low:  # one period throughout: do not magnify its rounding
        return Normalize(0.9 * low, 1.1 * low)
    return LogNorm(low, high) if high > _LOG_SPAN * low else Normalize(low, high)


def _period_contours(ax: Axes, data: xr.DataArray, shown: Sequence[str]) -> None:
    period = data.values
    levels = sorted({float(f"{level:.2g}") for level in np.nanpercentile(period, [20, 55, 85])})
    levels = [level for level in levels if 1.001 * np.nanmin(period) < level < np.nanmax(period)]
    if levels:
        line: Any = {"colors": "0.15", "linewidths": 0.6, "linestyles": "dotted"}
        contours = ax.contour(data[shown[0]], data[shown[1]], period.T, levels, **line)
        ax.clabel(contours, fmt="%g", fontsize="x-small")
        ax.plot([], [], ":", color="0.15", linewidth=0.8, label="period")


def _curves(
    ax: Axes,
    view: View,
    cut: Slice,
    data: Mapping[str, xr.DataArray],
    words: dict[str, str],
    quantity: str,
) -> None:
    """Along one axis the map is a graph."""
    shade_behind(ax, view, cut)
    x = data["period"][cut.shown[0]]
    wanted = ["amplitude", "period"] if quantity == "both" else [quantity]
    for name, colour in zip(wanted, ("black", style.SERIES[0]), strict=False):
        target = ax if name == wanted[0] else ax.twinx()
        target.plot(x, data[name], ".-", color=colour, markersize=3, linewidth=1)
        target.set_ylabel(words[name], color=colour)
        if name == "period" and data[name].max() > _LOG_SPAN * data[name].min():
            target.set_yscale("log")


def shade_behind(ax: Axes, view: View, cut: Slice) -> None:
    """The outcomes along one axis, as pale bands behind a graph."""
    data = cut.of(fates(view), most=20_000)
    codes, found = outcomes(view, data)
    colours, borders = style.outcome_colours(view, found), style.edges(view, data[cut.shown[0]])
    for code, outcome in enumerate(found):
        changes = runs(codes == code)
        spans = [(borders[first], borders[end] - borders[first]) for first, end in changes]
        colour, words = colours[outcome]
        alpha = 0.6 if outcome.regime in OPEN else 0.3
        ax.broken_barh(
            spans,
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color=colour,
            alpha=alpha,
            linewidth=0,
        )
        style.swatch(ax, colour, words, alpha=alpha)
    ax.set_xlim(borders[0], borders[-1])
    overlay.bifurcations(ax, view, cut)


def draw_values(ax: Axes, view: View, cut: Slice, values: xr.DataArray, words: str) -> None:
    """A number in each cell, as a map or a graph."""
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
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    margin = (
        0.1 * abs(low) * np.isclose(low, high, 1e-6, 0)
    )  # do not magnify the error of one value
    norm = Normalize(low - margin, high + margin)
    mesh = style.paint(ax, view, data, cut.shown, data.values, cmap=style.WARM, norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label=words)
    overlay.bifurcations(ax, view, cut)
