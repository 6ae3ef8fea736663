"""Exact bifurcations, drawn over what the grid shows."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sweep.results.points import in_slice
from sweep.results.view import Slice, View

HOPF: dict[str, dict[str, Any]] = {
    "supercritical": {"color": "#B2182B", "label": "Hopf, supercritical"},
    "subcritical": {"color": "#5B2C9F", "label": "Hopf, subcritical"},
    "degenerate": {"color": "#117733", "label": "Hopf, degenerate"},
    "": {"color": "#117733", "label": "Hopf"},
}


def bifurcations(ax: Axes, view: View, cut: Slice) -> None:
    """Hopf curves over a map of two parameters; upright lines where it shows only one."""
    shown = [name for name in cut.shown if view.axes[name] == name]
    if not view.has("hopf") or not shown:
        return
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
    """The pairs of points that lie on the sides of one square of the grid, as in marching squares."""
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
