"""Drawing a scene's time series and phase portrait, on axes that are used again and again."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from kernels.table import Floats
from sweep import plot
from sweep.explorer.scene import Scene
from sweep.flags import Ending
from sweep.plot import plane, style, ticks

_REACH = 10  # times the size of the orbits: an equilibrium further off would squash them
_MARGIN = 0.06
_LEGEND: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 0),
    "ncols": 3,
    "frameon": False,
    "fontsize": 8,
    "columnspacing": 0.8,
    "handletextpad": 0.3,
}
_OWN, *_CLICKED = (
    "#0072B2",
    "#D55E00",
    "#332288",
    "#E69F00",
    "#56B4E9",
    "#999933",
    "#882255",
    "0.4",
)


def wipe(ax: Axes) -> None:
    """Unlike `Axes.clear` this keeps the ticks, which are slow to make."""
    for artist in (*ax.lines, *ax.collections, *ax.patches, *ax.texts, ax.get_legend()):
        if artist:
            artist.remove()
    ax.set_title("")


def draw_series(ax: Axes, scene: Scene) -> None:
    """The newest orbit."""
    orbit = scene.runs[-1].orbit
    series = xr.Dataset(
        {"state": (("t", "variable"), orbit.states), "ending": int(orbit.ending)},
        {"t": orbit.t, "variable": scene.model.names},
    )
    root = xr.Dataset(attrs=scene.cell.view.tree.attrs)
    wipe(ax)
    if ax.get_yscale() != "linear":
        ax.set_yscale("linear")
    ax.relim()
    ax.autoscale()
    plot.time_series(xr.DataTree.from_dict({"/": root, "trajectories": series}), ax)
    ax.set_title("from the last click" if scene.clicks else "", fontsize="medium", y=1)


def draw_portrait(ax: Axes, scene: Scene, keep_frame: bool = False) -> None:
    """Every orbit, in the two chosen variables. A single one is drawn against its rate, or t."""
    view, shown, timed = scene.cell.view, scene.plane, "t" in scene.model.used
    columns = [scene.model.names.index(name) for name in shown]
    found = scene.equilibria
    points = found["state"][:, columns] if found else np.zeros((0, len(shown)))
    curves = [plane.unwrapped(view, run.orbit.states[:, columns], shown) for run in scene.runs]
    cycles = [
        plane.unwrapped(view, run.cycle[:, columns], shown)
        for run in scene.runs
        if run.cycle is not None and len(shown) == 2
    ]
    labels = [style.label(view, name) for name in shown]
    frame = _frame(scene, columns, points)
    if len(shown) == 1 and timed:
        curves = [
            np.column_stack([run.orbit.t, x]) for run, x in zip(scene.runs, curves, strict=True)
        ]
        labels, frame = ["time $t$", *labels], [(0, max(c[-1, 0] for c in curves)), *frame]
        points = np.zeros((0, 2))

    wipe(ax)
    if not keep_frame:
        ax.set(**dict(zip(("xlim", "ylim"), frame, strict=False)))
    if len(frame) == 1:
        _draw_rate(ax, scene, keep_frame)
        labels.append(f"d{style.symbol(view, shown[0])}/d$t$")
        points, *curves = (np.column_stack([x, np.zeros(len(x))]) for x in (points, *curves))
    elif list(shown) == scene.model.names and not timed:
        plane.flow_and_nullclines(ax, view, {})
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ticks.tidy(ax)

    for index, curve in enumerate(curves):
        colour = _CLICKED[index - 1] if index else _OWN
        ax.plot(*curve.T, color=colour, linewidth=2.5 if len(frame) == 1 else 0.8)
        ax.plot(*curve[:1].T, "*", color=colour, markersize=9, label="start (click to add one)")
    for cycle in cycles:
        ax.plot(*cycle.T, color="black", linewidth=1.4, label="cycle")
    if found:
        plane.mark(
            ax, points, plane.marks_of(found["stability"], found["type"], found.get("on_switch", 0))
        )
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    if outside := int(((points < low) | (points > high)).any(axis=1).sum()):
        words = "equilibrium lies" if outside == 1 else "equilibria lie"
        ax.set_title(f"{outside} {words} outside this frame", fontsize="small", y=1)
    entries = {str(line.get_label()): line for line in reversed(ax.lines)}
    entries = {words: line for words, line in reversed(entries.items()) if words[0] != "_"}
    ax.legend(entries.values(), entries, bbox_transform=ax.figure.transFigure, **_LEGEND)


def _draw_rate(ax: Axes, scene: Scene, keep_frame: bool) -> None:
    x = np.linspace(*ax.get_xlim(), 400)
    x = x[x >= 0] if scene.model.variables[0].nonnegative else x
    rate = plane.rates(scene.cell.view, {}, [x])[0]
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.plot(x, rate, color="0.3", linewidth=1)
    if not keep_frame:
        ax.set_ylim(_around(np.append(rate, 0.0)))


def _frame(scene: Scene, columns: list[int], points: Floats) -> list[tuple[float, float]]:
    """Around the orbits, their cycles, and the equilibria within reach."""
    parts = []
    for run in scene.runs:
        states = run.orbit.states[:, columns]
        if run.orbit.ending == Ending.DIVERGED:  # only its beginning is worth the room
            size = np.abs(np.vstack([run.orbit.start[columns], points])).max() or 1.0
            states = states[(np.abs(states) <= _REACH * size).all(axis=1)]
        parts += [states] if run.cycle is None else [states, run.cycle[:, columns]]
    seen = np.nan_to_num(np.abs(np.vstack(parts))).max(axis=0, initial=0.0)
    near = points[((np.abs(points) <= _REACH * seen) | (seen == 0)).all(axis=1)]
    values = np.vstack([*parts, near]).T
    variables = [scene.model.variables[column] for column in columns]
    return [v.turn or _around(x) for v, x in zip(variables, values, strict=True)]


def _around(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    margin = _MARGIN * (high - low if high - low > 1e-9 * size else size or 1.0)
    return low - margin, high + margin
