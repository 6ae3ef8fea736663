"""Exact bifurcations, drawn over what the grid shows."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sweep.flags import Connection
from sweep.plot.labels import label_points
from sweep.plot.style import HALO
from sweep.results.points import (
    CONNECTIONS,
    CURVE_POINTS,
    NAMES,
    continued_at,
    in_slice,
    stops_early,
)
from sweep.results.view import Slice, View

# No two kinds share a colour, and a kind's points have that of its curve.
HOPF: dict[str, dict[str, Any]] = {
    "supercritical": {"color": "#C4001A", "label": "Hopf, supercritical"},
    "subcritical": {"color": "#F2600C", "label": "Hopf, subcritical"},
    "degenerate": {"color": "#6B0F2B", "label": "Hopf, degenerate"},
    "": {"color": "#A65E5E", "label": "Hopf"},
}
_CURVES: dict[str, dict[str, Any]] = {
    "fold": {"color": "#003F9E", "label": "fold"},
    "branch": {"color": "#117733", "linestyle": "-.", "label": "transcritical or pitchfork"},
    "cycle_fold": {"color": "#00AECF", "label": "fold of cycles"},
    "cycle_branch": {"color": "#5BBF3A", "linestyle": "-.", "label": "invasion of a cycle"},
    "period_doubling": {"color": "#7B3FB8", "linestyle": ":", "label": "period doubling"},
    "torus": {"color": "#8A8A00", "linestyle": "--", "label": "torus"},
}
_CONNECTIONS: dict[int, dict[str, Any]] = {
    Connection.HOMOCLINIC: {"color": "#E519B0"},
    Connection.HETEROCLINIC: {"color": "black"},
    Connection.SADDLE_NODE: {"color": "#7F4F24", "linestyle": "--"},
}
_POINTS = {
    "fold": ("o", _CURVES["fold"]["color"]),
    "hopf": ("^", HOPF["supercritical"]["color"]),
    "branch": ("s", _CURVES["branch"]["color"]),
    "cycle_fold": ("o", _CURVES["cycle_fold"]["color"]),
    "cycle_branch": ("s", _CURVES["cycle_branch"]["color"]),
    "period_doubling": ("v", _CURVES["period_doubling"]["color"]),
    "torus": ("P", _CURVES["torus"]["color"]),
    "infinite_period": ("D", _CONNECTIONS[Connection.HOMOCLINIC]["color"]),
    "cusp": ("v", "black"),
    "bogdanov_takens": ("s", "black"),
    "bautin": ("o", "black"),
    "zero_hopf": ("D", "black"),
    "double_hopf": ("P", "black"),
    "fold_branch": ("X", "black"),
}


def bifurcations(ax: Axes, view: View, cut: Slice) -> None:
    """Curves over a map of two parameters; upright lines where it shows only one."""
    shown = [name for name in cut.shown if view.axes[name] == name]
    ranges = list(view.study.get("continuation", {}).get("ranges", ()))
    if shown and set(shown) <= set(ranges[: len(shown)]) and continued_at(view, cut, shown):
        if len(shown) == 2:
            ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
            curves(ax, view, shown)
            label_points(ax)
        else:
            _lines(ax, view, shown[0], upright=shown[0] == cut.shown[0])
    elif shown and view.has("hopf"):
        _hopf_points(ax, view, cut, shown)
    if shown and view.has("equilibria"):
        _threshold(ax, view, cut, shown)


def _threshold(ax: Axes, view: View, cut: Slice, shown: list[str]) -> None:
    """Where R0 is 1, between the cells."""
    stored = view.array(view.data("equilibria"), "r0")
    if stored is None or not (r0 := cut.of(stored)).min() < 1 < r0.max():
        return
    look: Any = {"color": "0.35", "linestyle": (0, (5, 3)), "linewidth": 1.0, "label": "$R_0 = 1$"}
    x, excess = r0[shown[0]].values, r0.values - 1
    if len(shown) == 2:
        for line in _zero_lines((x, r0[shown[1]].values), excess):
            ax.plot(*line.T, path_effects=HALO, scalex=False, scaley=False, **look)
        return
    for k in np.flatnonzero(np.diff(excess > 0) & np.isfinite(np.diff(excess))):
        place = x[k] - excess[k] * (x[k + 1] - x[k]) / (excess[k + 1] - excess[k])
        (ax.axvline if shown[0] == cut.shown[0] else ax.axhline)(place, **look)


def _zero_lines(axes: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Iterator[np.ndarray]:
    """If the values are far straighter along one axis, only the crossings along that one count."""
    steps = [np.diff(np.moveaxis(values, k, 1)) / np.diff(axes[k]) for k in (0, 1)]
    bends = [np.nansum(np.abs(np.diff(s))) / (np.nansum(np.abs(s)) + 1e-300) for s in steps]
    rough = int(np.argmax(bends))
    for line in map(np.asarray, contourpy.contour_generator(*axes, values.T).lines(0.0)):
        kept = np.isclose(line[:, rough, None], axes[rough], 1e-12, 0).any(axis=1)
        kept[[0, -1]] = True
        yield line[kept] if min(bends) < 0.1 * max(bends) and min(values.shape) > 2 else line


def special_point(ax: Axes, kind: str, x: float, y: float) -> None:
    marker, colour = _POINTS[kind]
    words = "{}: {}".format(*NAMES[kind])
    look: Any = {"markersize": 6, "markeredgecolor": "white", "markeredgewidth": 0.5, "zorder": 6}
    ax.plot(x, y, marker, color=colour, label=words, gid=NAMES[kind][0], **look)


def early_end(ax: Axes, ending: str, x: Any, y: Any) -> None:
    """Mark where a branch could be followed no further, lest it seem to end there."""
    if stops_early(ending):
        ax.plot(
            x, y, "x", color="#EE3377", markersize=6, zorder=6, label="continuation stopped here"
        )


def curves(ax: Axes, view: View, shown: list[str]) -> None:
    """The continued curves, and their points of codimension two."""
    data = (
        view.data("branches")[["kind", "parameters", "lyapunov_coefficient"]]
        .sel(parameter=shown)
        .compute()
    )
    stored = view.array(view.data("branches"), "connection")
    loops = np.zeros(data.sizes["branch"]) if stored is None else stored.values
    for kind, places, l1, loop in zip(*(data[name].values for name in data), loops, strict=True):
        if kind in _CURVES:
            ax.plot(*places.T, linewidth=1.1, path_effects=HALO, **_CURVES[kind])
        elif kind == "infinite_period":
            for connection, look in _CONNECTIONS.items():
                if (loop == connection).any():
                    line = np.where(_reaching(loop == connection), places.T, np.nan)
                    label = CONNECTIONS[connection]
                    ax.plot(*line, linewidth=1.1, path_effects=HALO, label=label, **look)
        elif kind == "hopf":
            for sign, name in ((-1, "supercritical"), (1, "subcritical"), (0, "degenerate")):
                chosen = np.sign(l1) == sign
                if (chosen[1:] & chosen[:-1]).any():
                    line = np.where(_reaching(chosen), places.T, np.nan)
                    ax.plot(*line, linewidth=1.1, path_effects=HALO, **HOPF[name])
    endings = view.data("branches")["ending"].values.tolist()
    for kind, places, ends in zip(
        data["kind"].values, data["parameters"].values, endings, strict=True
    ):
        nodes = places[np.isfinite(places[:, 0])]
        if len(nodes) and kind not in ("equilibrium", "cycle"):
            for ending, place in zip(ends, nodes[[0, -1]], strict=True):
                early_end(ax, ending, *place)
    points = view.data("bifurcations").sel(parameter=shown).compute()
    for kind, place in zip(points["kind"].values, points["parameters"].values, strict=True):
        if kind in CURVE_POINTS:
            special_point(ax, kind, *place)


def _reaching(chosen: np.ndarray) -> np.ndarray:
    """With a node more at each end, so that the parts of a curve meet."""
    return np.convolve(chosen, [1, 1, 1])[1:-1] > 0


def _lines(ax: Axes, view: View, name: str, upright: bool) -> None:
    points = view.data("bifurcations").sel(parameter=name).compute()
    low, *_, high = sorted(view.model_and_grid[1].values_of(name))
    for kind, place, criticality in zip(
        *(points[k].values for k in ("kind", "parameters", "criticality")), strict=True
    ):
        if kind not in CURVE_POINTS and low <= place <= high:
            look = (
                HOPF[criticality]
                if kind == "hopf"
                else {"color": _POINTS[kind][1], "label": NAMES[kind][1]}
            )
            look = look | {"path_effects": HALO}
            (ax.axvline if upright else ax.axhline)(
                place, linewidth=0.9, linestyle="--" if kind == "hopf" else "-.", **look
            )


def _hopf_points(ax: Axes, view: View, cut: Slice, shown: list[str]) -> None:
    """The Hopf points that [equilibria] found between the cells."""
    points = in_slice(view, cut, view.data("hopf"))
    places = points["parameters"].sel(parameter=shown).values
    kinds = points["criticality"].values
    if len(shown) == 2 and not any(map(view.ticks, shown)):
        pairs = _neighbours(view, shown, places, points["branch"].values)
        for kind in np.unique(kinds[pairs[:, 0]]):
            segments = list(places[pairs[kinds[pairs[:, 0]] == kind]])
            ax.add_collection(
                LineCollection(segments, linewidths=0.9, capstyle="round", **HOPF[kind])
            )
    elif len(shown) == 2:
        on_row = [
            np.isin(places[:, i], list(view.ticks(name)))
            for i, name in enumerate(shown)
            if view.ticks(name)
        ]
        for kind in np.unique(kinds[on_row[0]]):
            ax.plot(*places[on_row[0] & (kinds == kind)].T, "o", markersize=3.5, **HOPF[kind])
    else:
        draw = ax.axvline if shown[0] == cut.shown[0] else ax.axhline
        for place, kind in zip(places[:, 0], kinds, strict=True):
            draw(place, linewidth=0.9, linestyle="--", **HOPF[kind])


def _neighbours(view: View, shown: list[str], places: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """The pairs of points on the sides of one square of the grid, as in marching squares."""
    lines = [np.sort(view.model_and_grid[1].values_of(name)) for name in shown]
    spans = [
        [np.searchsorted(line, places[:, i], side).tolist() for side in ("left", "right")]
        for i, line in enumerate(lines)
    ]
    squares = defaultdict(list)
    for point, index in enumerate(branch.tolist()):
        for square in itertools.product(*({left[point], right[point]} for left, right in spans)):
            squares[index, square].append(point)
    pairs = [pair for points in squares.values() for pair in itertools.combinations(points, 2)]
    return np.array(pairs, int).reshape(-1, 2)
