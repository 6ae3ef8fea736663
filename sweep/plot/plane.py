"""What lies behind the curves of a phase portrait: the flow, the nullclines, the equilibria."""

from collections.abc import Mapping, Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes

from sweep.flags import EquilibriumType, Stability
from sweep.model.expression import evaluate, names
from sweep.model.pieces import Pieces
from sweep.plot import style
from sweep.results.view import View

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
SWITCH = "#5D3A9B"  # the colour of a switch, and of what rests on it
_POINTS = 241
_POLE = 0.02  # a sign change with the field still this large, beside its usual size, is a pole


def rates(view: View, held: Mapping[str, float], state: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The field of a stored cell, from the equations in the store."""
    model = view.model_and_grid[0]
    values = view.values(held) | dict(zip(model.names, state, strict=True))
    return [model.evaluate(rate, values) + 0 * state[0] for rate in model.equations]


def flow_and_nullclines(ax: Axes, view: View, held: Mapping[str, float]) -> None:
    """For a planar model, over the present limits of the axes."""
    sides = []
    for name, (low, high) in zip(view.variables, (ax.get_xlim(), ax.get_ylim()), strict=True):
        start = max(low, 1e-9 * high) if view.study["variables"][name]["nonnegative"] else low
        sides.append(np.linspace(start, high, _POINTS))
    mesh = np.meshgrid(*sides)
    field = [np.ma.masked_invalid(rate) for rate in rates(view, held, mesh)]

    # Arrows of one length, in the units of the page: speeds span orders of magnitude.
    every = (slice(6, None, 13),) * 2
    along = [rate[every] / np.ptp(side) for rate, side in zip(field, sides, strict=True)]
    length = 28 * np.ma.hypot(*along)
    arrows = [part / length * np.ptp(side) for part, side in zip(along, sides, strict=True)]
    places = [coordinate[every] for coordinate in mesh]
    ax.quiver(
        *places,
        *arrows,
        color="0.72",
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="mid",
        width=0.004,
    )

    for index, (name, colour) in enumerate(
        zip(view.variables, ("#009E73", "#CC79A7"), strict=True)
    ):
        usual = np.ma.median(np.abs(field[index]))
        words = f"d{style.symbol(view, name)}/d$t$ = 0"
        for line in contourpy.contour_generator(mesh[0], mesh[1], field[index]).lines(0.0):
            x, y = np.asarray(line).T
            real = np.abs(rates(view, held, [x, y])[index]) <= _POLE * usual
            ax.plot(np.where(real, x, np.nan), y, "--", color=colour, linewidth=1.1, label=words)
    switch_lines(ax, view, view.values(held))


def switch_lines(ax: Axes, view: View, values: Mapping[str, float]) -> None:
    """Over the present limits: the switches that depend on the first two variables alone."""
    model, shown = view.model_and_grid[0], view.variables[:2]
    mesh = np.meshgrid(*(np.linspace(*ends, _POINTS) for ends in (ax.get_xlim(), ax.get_ylim())))
    known = model.with_definitions({**values, **dict(zip(shown, mesh, strict=True))})
    for switch in Pieces.of(model).switches:
        if not names(switch.written) <= known.keys():
            continue
        gap = np.ma.masked_invalid(evaluate(switch.written, known))
        look: Any = {"color": SWITCH, "linewidth": 0.8, "linestyle": "-" if switch.jumps else ":"}
        look["label"] = "switch: a jump" if switch.jumps else "switch: a kink"
        for line in contourpy.contour_generator(mesh[0], mesh[1], gap).lines(0.0):
            x, y = np.asarray(line).T
            there = model.evaluate(switch.written, {**values, shown[0]: x, shown[1]: y})
            real = np.abs(there) <= _POLE * np.ma.median(np.abs(gap))
            ax.plot(np.where(real, x, np.nan), y, scalex=False, scaley=False, zorder=0.5, **look)


def marks_of(stabilities: np.ndarray, types: np.ndarray, on_switch: Any = False) -> list[dict]:
    """How to mark each equilibrium that is present."""
    marks, columns = [], np.broadcast_arrays(stabilities, types, on_switch)
    for stability, kind, on in np.transpose(columns)[stabilities != Stability.ABSENT].tolist():
        mark = MARKS[stability] | {"label": f"{LINES[stability]['label']} equilibrium"}
        if kind in (EquilibriumType.SADDLE, EquilibriumType.SADDLE_FOCUS):
            mark |= {"marker": "X", "label": "saddle"}
        if stability == Stability.NOT_DIFFERENTIABLE:
            mark |= {"label": "equilibrium with no Jacobian"}
        if kind == EquilibriumType.CONTINUUM:
            mark |= {"label": "on a line of equilibria"}
        if on:
            mark |= {
                "marker": "P" if mark["marker"] == "X" else "s",
                "label": f"{mark['label']}, on a switch",
            }
        marks.append(mark | {"color": "black", "linestyle": "", "markersize": 7, "zorder": 5})
    return marks


def mark(ax: Axes, points: np.ndarray, marks: Sequence[dict]) -> None:
    """Mark the points that lie within the axes. One on the frame is drawn whole."""
    limits = np.array([getattr(ax, f"get_{side}lim")() for side in "xyz"[: points.shape[1]]])
    slack = 0.01 * np.ptp(limits, axis=1)
    for point, look in zip(points, marks, strict=True):
        if ((limits[:, 0] - slack <= point) & (point <= limits[:, 1] + slack)).all():
            ax.plot(
                *point[:, None], clip_on=False, in_layout=False, scalex=False, scaley=False, **look
            )


def unwrapped(view: View, states: np.ndarray, shown: Sequence[str]) -> np.ndarray:
    """With a gap wherever an angle jumps from one end of its interval to the other."""
    wrap = np.array([view.study["variables"][name].get("wrap", np.inf) for name in shown])
    jumps = np.abs(np.diff(states, axis=0, prepend=states[:1])) > wrap / 2
    return np.where(jumps, np.nan, states)
