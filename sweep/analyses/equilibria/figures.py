"""Figures of [equilibria]: where they lie along a parameter, and which are stable over two."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.analyses.equilibria.stored import r0_of, with_switches
from sweep.analyses.integrate.maps import draw_values
from sweep.errors import StudyError, listed
from sweep.flags import Stability
from sweep.plot import overlay, style
from sweep.plot.charts import Chart, map_or_graph, over
from sweep.plot.pages import MOST_PANELS, Page, map_slice, page, panels_of
from sweep.plot.plane import LINES, MARKS, marks_of
from sweep.plot.public import public
from sweep.results.points import in_slice
from sweep.results.view import At, Slice, View

__all__ = ["equilibria_diagram", "r0_map", "stability_map"]
_FEW = 12  # with no more values than this, a line between them would be a guess
_ON_SWITCH: dict[str, Any] = {"color": "0.82", "zorder": 1, "label": "on a switch"}


@public
def equilibria_diagram(ax: Axes, view: View, *, at: At = None, variable: str | None = None) -> None:
    """One coordinate of each equilibrium along a parameter: solid where stable, else broken."""
    _draw_diagram(ax, view, map_slice(view, at, 1, "equilibria"), view.variable(variable))


@public
def stability_map(ax: Axes, view: View, *, at: At = None) -> None:
    """Which equilibria are stable in each cell, with the Hopf curves."""
    _draw_map(ax, view, map_slice(view, at, 2, "equilibria"), {})


@public
def r0_map(ax: Axes, view: View, *, at: At = None) -> None:
    """The basic reproduction number over two parameters or along one, and where it is 1."""
    if (r0 := r0_of(view)) is None:
        raise StudyError('there is no R0. Give [equilibria] a list such as infected = ["E", "I"].')
    draw_values(ax, view, map_slice(view, at, 2, "equilibria"), r0, "$R_0$")


def _pages(view: View) -> Iterator[Page]:
    data = view.data("equilibria")
    if not view.dimensions(data):
        return
    if (r0 := r0_of(view)) is not None:
        panel = view.slice(r0, 2), r0, "$R_0$"
        yield page(view, "r0", "The basic reproduction number.", draw_values, [panel])
    panels = [(view.slice(data, 1), name) for name in view.variables[:MOST_PANELS]]
    caption = "The equilibria and their stability."
    yield page(view, "equilibria", caption, _draw_diagram, panels, rank=2)


def _maps(view: View) -> Iterator[Page]:
    data, colours = view.data("equilibria"), dict[str, str]()
    if len(view.dimensions(data)) > 1:
        panels = [(cut, colours) for cut in panels_of(view, data, view.slice(data, 2))]
        yield page(view, "stability_map", "Which equilibria are stable.", _draw_map, panels, rank=3)


PAINTERS = (_pages, _maps)


def charts(view: View) -> Iterator[Chart]:
    yield from over(view, "stable equilibria", stability_map, view.data("equilibria"), 2, rank=1)
    yield from over(view, "equilibria", equilibria_diagram, view.data("equilibria"), 1, rank=1)
    if (r0 := r0_of(view)) is not None:
        yield from map_or_graph(view, "R0", r0_map, r0, rank=1)


def _draw_diagram(ax: Axes, view: View, cut: Slice, variable: str) -> None:
    data = cut.of(with_switches(view, ["state", "stability"]).sel(variable=variable), 5000)
    x, stability = data[cut.shown[0]].values, data["stability"].values
    wrap = view.study["variables"][variable].get("wrap", np.inf)
    present = np.flatnonzero(stability.any(axis=0))
    look: dict[str, Any]
    named = len(present) <= len(style.SERIES)
    for order, index in enumerate(present):
        y, colour = data["state"].values[:, index], style.SERIES[order] if named else "black"
        if (on := data["on a switch"].values[:, index]).any():
            ax.plot(x[on], y[on], "s", markersize=10 if len(x) <= _FEW else 5, **_ON_SWITCH)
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
    data = cut.of(with_switches(view, ["stability", "search"]))
    stable = (data["stability"].values == Stability.STABLE).reshape(data["search"].size, -1)
    held = stable & data["on a switch"].values.reshape(stable.shape)
    keys = np.packbits(np.column_stack([stable, held, data["search"].values.ravel() == 0]), axis=1)
    _, first, codes = np.unique(
        keys.view(f"V{keys.shape[1]}"), return_index=True, return_inverse=True
    )
    names = []
    for cell in first:
        members = [
            f"$E_{{{index}}}$" + " (on a switch)" * int(held[cell, index])
            for index in np.flatnonzero(stable[cell])
        ]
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


def equilibria_of(
    view: View, held: Mapping[str, float], shown: Sequence[str]
) -> tuple[np.ndarray, list[dict]]:
    """The stored equilibria of a cell, [equilibrium, variable], and how to mark each."""
    if not view.has("equilibria"):
        return np.zeros((0, len(shown))), []
    data = Slice((), held).of(with_switches(view, ["state", "stability", "type"]))
    data = data.isel(equilibrium=data["stability"].values != Stability.ABSENT)
    marks = marks_of(data["stability"].values, data["type"].values, data["on a switch"].values)
    return data["state"].sel(variable=list(shown)).values, marks
