"""Over any map of the grid: the Hopf points between its cells, and where R0 is 1."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from sweep.analyses.equilibria.stored import r0_of
from sweep.plot.overlay import HOPF
from sweep.plot.style import HALO
from sweep.results.points import in_slice
from sweep.results.view import Slice, View


def draw(ax: Axes, view: View, cut: Slice, shown: list[str], drawn: bool) -> bool:
    if not drawn and view.has("hopf"):
        _hopf_points(ax, view, cut, shown)
    _threshold(ax, view, cut, shown)
    return True


def _threshold(ax: Axes, view: View, cut: Slice, shown: list[str]) -> None:
    """Where R0 is 1, between the cells."""
    if (stored := r0_of(view)) is None or not (r0 := cut.of(stored)).min() < 1 < r0.max():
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
