"""Over any map of the grid: the curves that were continued, or vertical lines at the points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.analyses.continuation.branches import ranges, stops_early
from sweep.plot.labels import label_points
from sweep.plot.overlay import CURVES, HOPF, LOOPS, POINTS, special_point
from sweep.plot.style import HALO
from sweep.results.points import CONNECTIONS, CURVE_POINTS, NAMES, in_slice
from sweep.results.view import Slice, View


def draw(ax: Axes, view: View, cut: Slice, shown: list[str], drawn: bool) -> bool:
    if not set(shown) <= set([*ranges(view)][: len(shown)]) or not _held_at(view, cut, shown):
        return False
    if len(shown) == 2:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        curves(ax, view, shown)
        label_points(ax)
    else:
        _lines(ax, view, shown[0], vertical=shown[0] == cut.shown[0])
    return True


def _held_at(view: View, cut: Slice, free: Sequence[str]) -> bool:
    """Whether continuation held the parameters other than ``free`` at the values of the slice."""
    data = view.data("branches")
    # With one parameter free, only the equilibria count: they come first, and hold the others.
    first = data[["parameters"]].isel(branch=slice(1), node=slice(1)).stack(line=["branch", "node"])
    return bool(
        in_slice(view, Slice(tuple(free), cut.held), first.transpose("line", ...)).sizes["line"]
    )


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
    loops = view.array(view.data("branches"), "connection").values
    sliding = view.array(view.data("branches"), "on_switch").values
    columns = *(data[name].values for name in data), loops, sliding
    for kind, places, l1, loop, on in zip(*columns, strict=True):
        if kind in CURVES:
            ax.plot(*places.T, linewidth=1.1, path_effects=HALO, **CURVES[kind])
        elif kind == "infinite_period":
            for connection, look in LOOPS.items():
                if (loop == connection).any():
                    line = np.where(_reaching(loop == connection), places.T, np.nan)
                    label = CONNECTIONS[connection]
                    ax.plot(*line, linewidth=1.1, path_effects=HALO, label=label, **look)
        elif kind == "hopf":
            types = {"supercritical": l1 < 0, "subcritical": l1 > 0, "degenerate": l1 == 0}
            for name, chosen in (types | {"": on}).items():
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


def _lines(ax: Axes, view: View, name: str, vertical: bool) -> None:
    points = view.data("bifurcations").sel(parameter=name).compute()
    low, *_, high = sorted(view.model_and_grid[1].values_of(name))
    for kind, place, criticality in zip(
        *(points[k].values for k in ("kind", "parameters", "criticality")), strict=True
    ):
        if kind not in CURVE_POINTS and low <= place <= high:
            look = (
                HOPF[criticality]
                if kind == "hopf"
                else {"color": POINTS[kind][1], "label": NAMES[kind][1]}
            )
            look = look | {"path_effects": HALO}
            (ax.axvline if vertical else ax.axhline)(
                place, linewidth=0.9, linestyle="--" if kind == "hopf" else "-.", **look
            )
