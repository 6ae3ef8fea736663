"""Figures of [continuation]: the classic diagram, and the curves in two parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.errors import StudyError
from sweep.flags import Stability
from sweep.numerics.runs import runs
from sweep.plot import overlay, plane, style
from sweep.plot.labels import label_points
from sweep.plot.pages import MOST_PANELS, Page, finish, frame
from sweep.results.points import CURVE_POINTS, CYCLE_POINTS
from sweep.results.view import Results, View

_COLOURS = {"equilibrium": "black", "cycle": "#D55E00"}
_FINER = 6


def bifurcation_diagram(
    results: Results, ax: Axes | None = None, *, variable: str | None = None
) -> Axes:
    """Equilibria and cycles' envelopes along the first range: stable solid, unstable dashed."""
    view = View(results)
    ax = style.axes(ax)
    _draw_branches(ax, view, view.variable(variable))
    style.legend(ax)
    return ax


def bifurcation_curves(results: Results, ax: Axes | None = None) -> Axes:
    """The bifurcation curves over the two ranges, with their special points."""
    view = View(results)
    if len(_ranges(view)) < 2:
        raise StudyError("this figure needs two ranges under [continuation].")
    ax = style.axes(ax)
    _draw_curves(ax, view)
    style.legend(ax)
    return ax


def pages(view: View) -> Iterator[Page]:
    kinds = set(view.data("branches")["kind"].values.tolist())
    if not kinds:
        return
    variables = view.variables[:MOST_PANELS]
    _, panels = frame(len(variables), size=(4.6, 3.8))
    for ax, variable in zip(panels, variables, strict=True):
        _draw_branches(ax, view, variable)
    caption = "Equilibria, and the least and greatest values on cycles."
    yield finish(view, "bifurcation_diagram", caption, panels)
    if kinds - set(_COLOURS):
        _, panels = frame(1, size=(4.8, 3.8))
        _draw_curves(panels[0], view)
        yield finish(view, "bifurcation_curves", "Bifurcations in two parameters.", panels)


def _ranges(view: View) -> dict[str, Any]:
    view.data("branches")  # says what is missing, if it is
    return dict(view.study["continuation"]["ranges"])


def _draw_branches(ax: Axes, view: View, variable: str) -> None:
    ranges = _ranges(view)
    name, data = next(iter(ranges)), view.data("branches").sel(variable=variable).compute()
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
                overlay.early_end(ax, ending, *path[end])
        for word, line, chosen in (
            ("stable", "-", stable),
            ("unstable", "--", unstable),
            ("neutral", ":", neutral),
        ):
            look = {
                "color": _COLOURS[kind],
                "linewidth": 1.5 if word == "stable" else 0.9,
                "label": f"{word} {kind}",
            }
            for first, end in runs(chosen):
                if word == "neutral" and end - first < 3:
                    continue
                for path in paths:
                    part = path[_FINER * first : _FINER * end + 1]
                    y = plane.unwrapped(view, part[:, 1:], [variable])
                    ax.plot(part[:, 0], y, line, **look)  # type: ignore[arg-type]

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
    ax.set(xlim=ranges[name], xlabel=style.label(view, name), ylabel=style.label(view, variable))
    if name in view.axes and view.is_log(name) and min(ranges[name]) > 0:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=6)
    held = [
        x for x in data["parameter"].values.tolist() if x != name and x in (*ranges, *view.axes)
    ]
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
    return np.asarray(PchipInterpolator(way, nodes)(np.interp(steps, np.arange(len(way)), way)))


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
    names = list(_ranges(view))
    overlay.curves(ax, view, names)
    ax.set(xlabel=style.label(view, names[0]), ylabel=style.label(view, names[1]))
    # Around the curves, which may take up only a corner of the ranges.
    ax.margins(0.05)
    ax.locator_params(nbins=6)
    label_points(ax)
