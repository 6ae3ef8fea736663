"""The parameter portrait: a plane cut into numbered regions, and a phase portrait for each."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from sweep.analyses.continuation.overlay import curves
from sweep.analyses.continuation.regions import Region, regions
from sweep.errors import StudyError
from sweep.flags import PortraitLine
from sweep.plot import plane, style
from sweep.plot.labels import label_points
from sweep.plot.pages import Page, finished
from sweep.plot.public import public
from sweep.results.view import View

_LINES: dict[int, dict[str, Any]] = {
    PortraitLine.ORBIT: {"color": "0.65", "linewidth": 0.6, "zorder": 1},
    PortraitLine.LEAVING: {"color": "#CC6677", "linewidth": 0.9, "label": "leaving a saddle"},
    PortraitLine.ARRIVING: {"color": "#3D8F85", "linewidth": 0.9, "label": "arriving at a saddle"},
    PortraitLine.STABLE_CYCLE: {"color": "black", "zorder": 4, "label": "stable cycle"},
    PortraitLine.UNSTABLE_CYCLE: {
        "color": "black",
        "linestyle": "--",
        "linewidth": 1.2,
        "zorder": 6,
        "label": "unstable cycle",
    },
}
_THIN = 0.025  # of a panel: a region with less room cannot hold its number
_ZOOM = 14  # an inset's width, in clearances of its widest region
_MOST_INSETS = 6
_PANEL = 2.5  # inches


@public
def region_map(ax: Axes, view: View) -> None:
    """The plane of the two ranges, with its curves, special points and numbered regions."""
    found = regions(view)
    _draw_plane(ax, view, found, _ranges(view))
    label_points(ax)


@public
def region_portrait(ax: Axes, view: View, *, region: int = 1) -> None:
    """The equilibria, cycles and separatrices of one region, in the first two variables."""
    found = regions(view)
    if not 1 <= region <= len(found):
        raise StudyError(f"there is no region {region}. Give one from 1 to {len(found)}.")
    _draw_portrait(ax, view, found[region - 1])


def pages(view: View) -> Iterator[Page]:
    if not view.has("regions"):
        return
    found, ranges = regions(view), _ranges(view)
    insets = _insets(view, found)
    count = len(found) + len(insets)
    columns = 4 if count <= 12 else 6
    rows = max(math.ceil((count + 4) / columns), 2)
    figure = Figure(figsize=(_PANEL * columns, _PANEL * rows + 1.4), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    cells = [cell for cell in np.ndindex(rows, columns) if max(cell) > 1]
    main, *panels = map(figure.add_subplot, [grid[:2, :2], *(grid[c] for c in cells[:count])])
    _draw_plane(main, view, found, ranges)
    for letter, window, ax in zip("ABCDEF", insets, panels, strict=False):
        _draw_plane(ax, view, found, window, inset=True)
        label_points(ax)
        ax.set_title(f"inset {letter}", fontsize="medium")
        size = np.ptp(window, axis=1)
        main.add_patch(Rectangle(tuple(window[:, 0]), *size, fill=False, linewidth=0.6, zorder=7))
        main.plot(*window[:, 1], gid=letter)
    label_points(main)
    portraits = panels[len(insets) :]
    for ax, region in zip(portraits, found, strict=True):
        _draw_portrait(ax, view, region)
    caption = "The regions into which the bifurcations cut the plane, and a portrait of each."
    yield Page("parameter_portrait", caption, finished(view, [main, *panels]), 10, portraits)


def _ranges(view: View) -> np.ndarray:
    return np.array(list(view.study["continuation"]["ranges"].values()), float)


def _place(view: View, region: Region) -> np.ndarray:
    return np.array([region.parameters[name] for name in view.study["continuation"]["ranges"]])


def _fits(view: View, region: Region, window: np.ndarray) -> bool:
    place, zoom = _place(view, region), np.ptp(window[0]) / np.ptp(_ranges(view)[0])
    inside = ((window[:, 0] < place) & (place < window[:, 1])).all()
    return bool(inside and region.clearance > _THIN * zoom)


def _insets(view: View, found: list[Region]) -> list[np.ndarray]:
    """Windows in which the thin regions show."""
    windows = [ranges := _ranges(view)]
    for region in sorted(found, key=lambda region: -region.clearance):
        if not any(_fits(view, region, window) for window in windows):
            size = _ZOOM * region.clearance * np.ptp(ranges, axis=1)
            low = (_place(view, region) - size / 2).clip(ranges[:, 0], ranges[:, 1] - size)
            windows.append(np.column_stack([low, low + size]))
    return windows[1 : 1 + _MOST_INSETS]


def _draw_plane(
    ax: Axes, view: View, found: list[Region], window: np.ndarray, inset: bool = False
) -> None:
    names = list(view.study["continuation"]["ranges"])
    for region in found:
        path = Path.make_compound_path(*(Path(ring, closed=True) for ring in region.rings))
        hatch = None if region.uniform else "/"
        ax.add_patch(PathPatch(path, fc=region.tint, edgecolor="0.8", linewidth=0, hatch=hatch))
        style.swatch(ax, region.tint, region.attractors)
        if not region.uniform:
            style.swatch(ax, "white", "not uniform", hatch="///")
        if _fits(view, region, window):
            x, y = _place(view, region)
            ax.text(x, y, str(region.number), ha="center", va="center", weight="bold", zorder=8)
    curves(ax, view, names)
    ax.set(xlim=window[0], ylim=window[1])
    ax.set(xlabel=style.label(view, names[0]), ylabel=style.label(view, names[1]))
    ax.locator_params(nbins=3 if inset else 6)
    ax.tick_params(labelsize="small" if inset else "medium")


def _draw_portrait(ax: Axes, view: View, region: Region) -> None:
    shown = view.variables[:2]
    frame = region.frame[:, :2]
    frame = frame + 0.04 * (np.ptp(frame, axis=0) + 1e-12) * [[-1], [1]]
    ax.set(xlim=frame[:, 0], xlabel=style.symbol(view, shown[0]))
    ax.set_title(f"{region.number}", fontsize="medium", weight="bold")
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize="small")
    present = region.stability > 0
    states = region.state[present, :2]
    marks = plane.marks_of(region.stability, region.type, region.on_switch)
    marks = [mark | {"markersize": 5.5} for mark in marks]
    if len(shown) == 1:
        _draw_rate(ax, view, region)
        plane.mark(ax, np.column_stack([states, 0 * states]), marks)
        return
    ax.set(ylim=frame[:, 1], ylabel=style.symbol(view, shown[1]))
    plane.switch_lines(ax, view, region.parameters)
    for kind, line in zip(region.line_kind.tolist(), region.lines[:, :, :2], strict=True):
        if kind:
            path = plane.unwrapped(view, line, shown)
            ax.plot(*path.T, scalex=False, scaley=False, **_LINES[kind])
            _arrow(ax, path, frame, _LINES[kind]["color"])
    plane.mark(ax, states, marks)


def _draw_rate(ax: Axes, view: View, region: Region) -> None:
    """With one variable, its rate against itself; under a forcing, its cycles in time."""
    model, name = view.reduced.whole, view.variables[0]
    if "t" in model.used:
        ax.set(ylabel="share of the period")
        for kind, line in zip(region.line_kind.tolist(), region.lines, strict=True):
            if kind:
                ax.plot(
                    plane.unwrapped(view, line, [name]),
                    np.linspace(0, 1, len(line)),
                    **_LINES[kind],
                )
        return
    x = np.linspace(region.frame[0, 0], region.frame[1, 0], 300)
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.plot(x, model.evaluate(model.equations[0], region.parameters | {name: x}) + 0 * x)
    ax.set_ylabel(f"d{style.symbol(view, name)}/d$t$")


def _arrow(ax: Axes, line: np.ndarray, frame: np.ndarray, colour: str) -> None:
    """A third of the way along the part that shows."""
    unit = (line - frame[0]) / np.ptp(frame, axis=0)
    shows = (np.abs(unit - 0.5) < 0.48).all(axis=1)
    steps = np.where(shows[1:] & shows[:-1], np.linalg.norm(np.diff(unit, axis=0), axis=1), 0.0)
    if steps.sum() > 0.15:
        k = int(np.searchsorted(steps.cumsum(), min(steps.sum() / 3, 0.4)))
        head = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(line[k + 1]), tuple(line[k]), arrowprops=head).set_in_layout(False)
