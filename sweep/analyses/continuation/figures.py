"""Figures of [continuation]: the classic diagram, and the curves in two parameters."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.analyses.continuation import portrait, region_findings
from sweep.analyses.continuation.branches import ranges
from sweep.analyses.continuation.overlay import curves, early_end
from sweep.analyses.continuation.portrait import region_map, region_portrait
from sweep.errors import StudyError
from sweep.flags import Stability
from sweep.numerics.runs import runs
from sweep.plot import overlay, plane, style
from sweep.plot.charts import Chart
from sweep.plot.labels import label_points
from sweep.plot.pages import MOST_PANELS, Page, page
from sweep.plot.public import public
from sweep.results.points import CURVE_POINTS, CYCLE_POINTS
from sweep.results.view import View

__all__ = ["bifurcation_curves", "bifurcation_diagram", "region_map", "region_portrait"]
_COLOURS = {"equilibrium": "black", "cycle": "#D55E00"}
_FINER = 6


@public
def bifurcation_diagram(ax: Axes, view: View, *, variable: str | None = None) -> None:
    """Equilibria and cycles' envelopes along the first range: stable solid, unstable dashed."""
    _draw_branches(ax, view, view.variable(variable))


@public
def bifurcation_curves(ax: Axes, view: View) -> None:
    """The bifurcation curves over the two ranges, with their special points."""
    if len(ranges(view)) < 2:
        raise StudyError("this figure needs two ranges under [continuation].")
    _draw_curves(ax, view)


def _pages(view: View) -> Iterator[Page]:
    kinds = set(view.data("branches")["kind"].values.tolist())
    if kinds:
        panels = [(name,) for name in view.variables[:MOST_PANELS]]
        caption = "Equilibria, and the least and greatest values on cycles."
        yield page(view, "bifurcation_diagram", caption, _draw_branches, panels, (4.6, 3.8), rank=5)
    if kinds - set(_COLOURS):
        caption = "Bifurcations in two parameters."
        yield page(view, "bifurcation_curves", caption, _draw_curves, [()], (4.8, 3.8))


PAINTERS = (_pages, portrait.pages)
chooser = region_findings.chooser


def charts(view: View) -> Iterator[Chart]:
    if not view.data("branches").sizes["branch"]:
        return
    shown, held = tuple(ranges(view)), view.held_values
    ranged = {name: held[name] for name in view.model_and_grid[0].parameters}
    if len(shown) == 1:
        yield Chart("bifurcation diagram", bifurcation_diagram, shown, 2, ranged=ranged)
    elif view.has("regions"):
        yield Chart("regions", region_map, shown, 2, ranged=ranged)
    else:
        yield Chart("bifurcation curves", bifurcation_curves, shown, 2, ranged=ranged)


def _draw_branches(ax: Axes, view: View, variable: str) -> None:
    ends = ranges(view)
    name, data = next(iter(ends)), view.data("branches").sel(variable=variable).compute()
    data = data.isel(branch=np.isin(data["kind"].values.tolist(), list(_COLOURS)))
    for index, kind in enumerate(data["kind"].values.tolist()):
        branch = data.isel(branch=index)
        x, stability = branch["parameters"].sel(parameter=name).values, branch["stability"].values
        # A stretch is stable unless one of its ends is unstable; special points are neither.
        unstable = np.maximum(
            stability[1:] == Stability.UNSTABLE, stability[:-1] == Stability.UNSTABLE
        )
        stable = (
            np.maximum(stability[1:] == Stability.STABLE, stability[:-1] == Stability.STABLE)
            & ~unstable
        )
        neutral = ~stable & ~unstable & (stability[1:] != Stability.ABSENT)
        sides = ("minimum", "maximum") if kind == "cycle" else ("state",)
        wraps = "wrap" in view.study["variables"][variable]
        paths = [_rounded(x, branch[side].values, wraps) for side in sides]
        for ending, end in zip(branch["ending"].values.tolist(), (0, -1), strict=True):
            for path in (path for path in paths if len(path)):
                early_end(ax, ending, *path[end])
        on = view.array(branch, "on_switch").values
        on = on[1:] & on[:-1]
        looks = ("stable", "-", stable), ("unstable", "--", unstable), ("neutral", ":", neutral)
        nouns = (kind, _COLOURS[kind], ~on), ("rest on a switch", plane.SWITCH, on)
        for (word, line, judged), (noun, colour, own) in itertools.product(looks, nouns):
            width = 1.5 if word == "stable" else 0.9
            look = {"color": colour, "linewidth": width, "label": f"{word} {noun}"}
            for first, end in runs(judged & own):
                if word == "neutral" and end - first < 3:
                    continue
                for path in paths:
                    part = path[_FINER * first : _FINER * end + 1]
                    y = plane.unwrapped(view, part[:, 1:], [variable])
                    ax.plot(part[:, 0], y, line, **look)

    points = view.data("bifurcations").sel(variable=variable).compute()
    for k, kind in enumerate(points["kind"].values.tolist()):
        if kind not in CURVE_POINTS:
            place = points["parameters"].sel(parameter=name).values[k]
            height = (
                _top(data, points.isel(point=k))
                if kind in CYCLE_POINTS
                else points["state"].values[k]
            )
            overlay.special_point(ax, kind, place, height)
    ax.set(xlim=ends[name], xlabel=style.label(view, name), ylabel=style.label(view, variable))
    if name in view.axes and view.is_log(name) and min(ends[name]) > 0:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=6)
    held = [x for x in data["parameter"].values.tolist() if x != name and x in (*ends, *view.axes)]
    if held and data.sizes["branch"]:
        values = {x: float(data["parameters"].sel(parameter=x).max()) for x in held}
        style.name_slice(ax, view, values)
    label_points(ax)


def _rounded(x: np.ndarray, y: np.ndarray, wraps: bool) -> np.ndarray:
    """`_FINER` points for each step, on monotone cubics: they pass no node's extreme."""
    from scipy.interpolate import PchipInterpolator  # only the process that draws this needs it

    nodes = np.column_stack([x, y])[np.isfinite(x)]
    if wraps or len(nodes) < 3 or not np.isfinite(nodes).all():
        return np.repeat(nodes, _FINER, axis=0)
    chords = np.diff(nodes, axis=0) / (np.ptp(nodes, axis=0) + 1e-300)
    way = np.append(0.0, np.cumsum(np.hypot(*chords.T) + 1e-9))
    steps = np.arange((len(way) - 1) * _FINER + 1) / _FINER
    with np.errstate(over="ignore"):  # it divides by slopes, and an extreme may all but underflow
        cubics = PchipInterpolator(way, nodes)
    return np.asarray(cubics(np.interp(steps, np.arange(len(way)), way)))


def _top(branches: xr.Dataset, point: xr.Dataset) -> float:
    """The maximum on the cycle at a special point."""
    branch = branches.sel(branch=point["branch"])
    return float(
        branch["maximum"][
            int(
                abs(branch["parameters"] - point["parameters"])
                .sum("parameter", skipna=False)
                .argmin("node")
            )
        ]
    )


def _draw_curves(ax: Axes, view: View) -> None:
    names = list(ranges(view))
    curves(ax, view, names)
    ax.set(xlabel=style.label(view, names[0]), ylabel=style.label(view, names[1]))
    # Around the curves, which may take up only a corner of the ranges.
    ax.margins(0.05)
    ax.locator_params(nbins=6)
    label_points(ax)
