"""Figures of [equilibria]: where they lie along a parameter, and which are stable over two."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.errors import listed
from sweep.flags import Stability
from sweep.plot import overlay, style
from sweep.plot.maps import map_slice
from sweep.plot.pages import MOST_PANELS, Page, finish, frame, panels_of
from sweep.results.points import in_slice
from sweep.results.view import Results, Slice, View

LINES: dict[int, dict[str, Any]] = {
    Stability.STABLE: {"linestyle": "-", "linewidth": 1.6, "label": "stable"},
    Stability.UNSTABLE: {"linestyle": "--", "linewidth": 1.0, "label": "unstable"},
    Stability.NON_HYPERBOLIC: {"linestyle": "-.", "linewidth": 1.0, "label": "non-hyperbolic"},
    Stability.NOT_DIFFERENTIABLE: {
        "linestyle": ":",
        "linewidth": 1.4,
        "label": "not differentiable",
    },
}
MARKS: dict[int, dict[str, Any]] = {
    Stability.STABLE: {"marker": "o", "markerfacecolor": "black"},
    Stability.UNSTABLE: {"marker": "o", "markerfacecolor": "white"},
    Stability.NON_HYPERBOLIC: {"marker": "D", "markerfacecolor": "0.6"},
    Stability.NOT_DIFFERENTIABLE: {"marker": "s", "markerfacecolor": "0.6"},
}
_FEW = 12  # with no more values than this, a line between them would be a guess


def equilibria_diagram(
    results: Results,
    ax: Axes | None = None,
    *,
    at: Mapping[str, float] | None = None,
    variable: str | None = None,
) -> Axes:
    """One coordinate of each equilibrium along a parameter: solid where stable, else broken."""
    view = View(results)
    ax = style.axes(ax)
    _draw_diagram(ax, view, map_slice(view, at, 1, "equilibria"), view.variable(variable))
    style.legend(ax)
    return ax


def stability_map(
    results: Results, ax: Axes | None = None, *, at: Mapping[str, float] | None = None
) -> Axes:
    """Which equilibria are stable in each cell, with the Hopf curves."""
    view = View(results)
    ax = style.axes(ax)
    _draw_map(ax, view, map_slice(view, at, 2, "equilibria"), {})
    style.legend(ax)
    return ax


def pages(view: View) -> Iterator[Page]:
    data = view.data("equilibria")
    if not view.dimensions(data):
        return
    variables, cut = view.variables[:MOST_PANELS], view.slice(data, 1)
    _, panels = frame(len(variables))
    for ax, variable in zip(panels, variables, strict=True):
        _draw_diagram(ax, view, cut, variable)
    yield finish(view, "equilibria", "The equilibria and their stability.", panels)

    if len(view.dimensions(data)) > 1:
        cuts = panels_of(view, data, view.slice(data, 2))
        _, panels = frame(len(cuts))
        colours: dict[str, str] = {}
        for ax, cut in zip(panels, cuts, strict=True):
            _draw_map(ax, view, cut, colours)
        yield finish(view, "stability_map", "Which equilibria are stable.", panels)


def _draw_diagram(ax: Axes, view: View, cut: Slice, variable: str) -> None:
    data = cut.of(view.data("equilibria")[["state", "stability"]].sel(variable=variable), 5000)
    x, stability = data[cut.shown[0]].values, data["stability"].values
    wrap = view.study["variables"][variable].get("wrap", np.inf)
    present = np.flatnonzero(stability.any(axis=0))
    look: dict[str, Any]
    named = len(present) <= len(style.SERIES)
    for order, index in enumerate(present):
        y, colour = data["state"].values[:, index], style.SERIES[order] if named else "black"
        for kind in set(stability[:, index].tolist()) - {Stability.ABSENT}:
            chosen = stability[:, index] == kind
            if len(x) <= _FEW:
                look = MARKS[kind] | {
                    "linestyle": "",
                    "markerfacecolor": colour if kind == Stability.STABLE else "none",
                }
            else:
                look = LINES[kind] | {"label": None}
                chosen[1:] |= chosen[:-1]  # up to the next point, so that the line has no gap
                chosen[1:] &= ~(np.abs(np.diff(y)) > wrap / 2)
            ax.plot(x, np.where(chosen, y, np.nan), color=colour, **look)
        if len(x) > _FEW:  # a line through a single cell would not show
            alone = np.isfinite(y) & (np.convolve(np.isfinite(y), [1, 1, 1], "same") == 1)
            ax.plot(x[alone], y[alone], ".", color=colour)
        if named:
            style.swatch(ax, colour, f"$E_{{{index}}}$")
    for kind in sorted(set(stability.ravel().tolist()) - {Stability.ABSENT}):
        look = (
            LINES[kind]
            if len(x) > _FEW
            else MARKS[kind] | {"linestyle": "", "label": LINES[kind]["label"]}
        )
        ax.plot([], [], color="black", **look)
    if view.has("hopf"):
        points = in_slice(view, cut, view.data("hopf"))
        for k, kind in enumerate(points["criticality"].values):
            place = (
                points["parameters"].sel(parameter=cut.shown[0])[k],
                points["state"].sel(variable=variable)[k],
            )
            ax.plot(*place, "^", markersize=6, **overlay.HOPF[kind])
    style.grid_axes(ax, view, cut.shown)
    ax.set_ylabel(style.label(view, variable))
    style.name_slice(ax, view, cut.held)


def _draw_map(ax: Axes, view: View, cut: Slice, colours: dict[str, str]) -> None:
    """``colours`` is filled in as sets of stable equilibria turn up, and shared between panels."""
    data = cut.of(view.data("equilibria")[["stability", "search"]])
    stable = (data["stability"].values == Stability.STABLE).reshape(data["search"].size, -1)
    keys = np.packbits(np.column_stack([stable, data["search"].values.ravel() == 0]), axis=1)
    _, first, codes = np.unique(
        keys.view(f"V{keys.shape[1]}"), return_index=True, return_inverse=True
    )
    names = []
    for cell in first:
        members = [f"$E_{{{index}}}$" for index in np.flatnonzero(stable[cell])]
        # One without usable eigenvalues may attract all the same.
        members = members or ["none linearly"]
        words = listed(members) if len(members) <= 4 else f"{len(members)} equilibria"
        if not data["search"].values.flat[cell]:
            names.append("not yet computed")
            colours[names[-1]] = "white"
            continue
        names.append(f"{words} stable")
        if names[-1] not in colours and len(colours) >= len(style.AREAS) - 1:
            names[-1] = "others stable"
        taken = sum(colour in style.AREAS for colour in colours.values())
        colours.setdefault(names[-1], style.AREAS[taken] if stable[cell].any() else "#F6DC9A")
    style.paint_categories(ax, view, data, cut.shown, codes, [colours[name] for name in names])
    for name in names:
        style.swatch(ax, colours[name], name)
    style.grid_axes(ax, view, cut.shown)
    style.name_slice(ax, view, cut.held)
    overlay.bifurcations(ax, view, cut)
