"""Figures of [integrate] and of its outputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.analyses.integrate.maps import (
    draw_cycles,
    draw_regimes,
    draw_values,
    hopf_map,
    regime_map,
    shade_behind,
)
from sweep.analyses.integrate.output_values import output_values
from sweep.flags import OPEN, Regime
from sweep.plot import style
from sweep.plot.charts import Chart, map_or_graph, over
from sweep.plot.pages import MOST_PANELS, Page, map_slice, page, panels_of
from sweep.plot.public import public
from sweep.report.counters import STATISTICS, counter_values
from sweep.report.hover import MAP_POINTS, hover_map
from sweep.results.outcomes import fates, outcomes
from sweep.results.view import At, Slice, View
from sweep.store.format import stored_name

__all__ = ["hopf_map", "min_max_diagram", "output_map", "regime_map"]
_MOST_POINTS = 5000


@public
def min_max_diagram(ax: Axes, view: View, *, at: At = None, variable: str | None = None) -> None:
    """The least and greatest value of ``variable`` on the attractor, along one axis of the grid."""
    _draw_extremes(ax, view, map_slice(view, at, count=1), view.variable(variable))


def _draw_extremes(ax: Axes, view: View, cut: Slice, variable: str) -> None:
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


@public
def output_map(
    ax: Axes, view: View, *, at: At = None, output: str | None = None, statistic: str = "mean"
) -> None:
    """One of the [outputs], by default the first, over two axes of the grid or along one.

    ``statistic`` is ``mean``, ``minimum``, ``maximum``, ``final``, ``peak`` or ``peak_time``.
    """
    _draw_output(ax, view, at, output, statistic)


def _draw_output(ax: Axes, view: View, at: At, output: str | None, statistic: str) -> None:
    values = output_values(view, output, statistic)
    name = style.label(view, str(values[stored_name("output", view.axes)].values))
    draw_values(ax, view, map_slice(view, at), values, f"{statistic.replace('_', ' ')} of {name}")


def _maps(view: View) -> Iterator[Page]:
    if not view.dimensions(view.data()):
        return
    cuts = panels_of(view, view.data(), map_slice(view))
    palette = list({outcome for cut in cuts for outcome in outcomes(view, cut.of(fates(view)))[1]})
    # A map of two axes says more than a bifurcation diagram along one of them.
    size, rank = ((4.6, 1.2), 4) if len(cuts[0].shown) == 1 else ((4.2, 3.4), 5.5)
    caption, panels = "The long-term behaviour of each cell.", [(cut, palette) for cut in cuts]
    yield page(view, "regime_map", caption, draw_regimes, panels, size, rank=rank)

    if any(outcome.regime == Regime.PERIODIC for outcome in palette):
        shown = ["both"] if len(cuts) > 1 else ["amplitude", "period"]
        cycles = [(cut, view.variable(None), one, palette) for cut in cuts for one in shown]
        caption = "Where there is a cycle: its amplitude, half its range, and its period."
        yield page(view, "hopf_map", caption, draw_cycles, cycles, (4.8, 3.6))


def _extremes(view: View) -> Iterator[Page]:
    if view.dimensions(view.data()):
        panels = [(map_slice(view, count=1), name) for name in view.variables[:MOST_PANELS]]
        caption = "The range of each variable on the attractor."
        yield page(view, "min_max_diagram", caption, _draw_extremes, panels)


def _outputs(view: View) -> Iterator[Page]:
    if view.has("outputs") and view.dimensions(view.data("outputs")):
        names = [*view.study["outputs"]][:MOST_PANELS]
        panels = [(None, name, statistic) for name in names for statistic in ("mean", "peak")]
        caption = "Each output's mean on the attractor, and its peak over the whole run."
        columns = 2 if len(panels) <= 6 else 4
        yield page(view, "outputs", caption, _draw_output, panels, (4.8, 3.6), columns=columns)


def _draw_counter(ax: Axes, view: View, name: str, statistic: str) -> None:
    words = f"{statistic.replace('_', ' ')} of {style.label(view, name)}"
    draw_values(ax, view, map_slice(view), counter_values(view, name, statistic), words)


def _counters(view: View) -> Iterator[Page]:
    if view.dimensions(view.data()):
        panels = [(name, s) for name in view.counters[:MOST_PANELS] for s in STATISTICS]
        if panels := [panel for panel in panels if counter_values(view, *panel).notnull().any()]:
            caption = "Each counter's limit, or where it has none its mean rate of growth."
            yield page(view, "counters", caption, _draw_counter, panels[:MOST_PANELS], (4.8, 3.6))


PAINTERS = (_maps, _extremes, _outputs, _counters)


def charts(view: View) -> Iterator[Chart]:
    data = view.data()["regime"]
    yield from over(view, "regimes", regime_map, data, 2, rank=4)
    yield from over(view, "cycles", hopf_map, data, 2, rank=4)
    yield from over(view, "minima and maxima", min_max_diagram, data, 1, rank=4)
    if view.has("outputs"):
        title = f"mean of {next(iter(view.study['outputs']))}"
        yield from map_or_graph(view, title, output_map, view.data("outputs"), rank=4)


def hover_maps(view: View) -> list[dict[str, Any]]:
    if not (cut := view.slice(view.data(), 2)).shown:
        return []
    data = cut.of(fates(view, "period"), MAP_POINTS)
    codes, found = outcomes(view, data)
    colours = style.outcome_colours(view, found)
    kinds = [(outcome.words(view), colours[outcome][0]) for outcome in found]
    return [hover_map(view, "Regimes", cut, data, codes, kinds, data["period"].values)]
