"""How bifurcations look, and drawing those that the analyses have found over a map."""

from typing import Any

from matplotlib.axes import Axes

from sweep.flags import Connection
from sweep.results.points import NAMES
from sweep.results.view import Slice, View

# No two kinds share a colour, and a kind's points have that of its curve.
HOPF: dict[str, dict[str, Any]] = {
    "supercritical": {"color": "#C4001A", "label": "Hopf, supercritical"},
    "subcritical": {"color": "#F2600C", "label": "Hopf, subcritical"},
    "degenerate": {"color": "#6B0F2B", "label": "Hopf, degenerate"},
    "": {"color": "#A65E5E", "label": "Hopf"},
}
CURVES: dict[str, dict[str, Any]] = {
    "fold": {"color": "#003F9E", "label": "fold"},
    "branch": {"color": "#117733", "linestyle": "-.", "label": "transcritical or pitchfork"},
    "border": {"color": "#555555", "label": "border: an equilibrium meets a switch"},
    "two_fold": {"color": "#8C6BB1", "linestyle": "--", "label": "two-fold"},
    "grazing": {"color": "#D9A400", "label": "grazing: a cycle meets a switch"},
    "cycle_fold": {"color": "#00AECF", "label": "fold of cycles"},
    "cycle_branch": {"color": "#5BBF3A", "linestyle": "-.", "label": "invasion of a cycle"},
    "period_doubling": {"color": "#7B3FB8", "linestyle": ":", "label": "period doubling"},
    "torus": {"color": "#8A8A00", "linestyle": "--", "label": "torus"},
}
LOOPS: dict[int, dict[str, Any]] = {
    Connection.HOMOCLINIC: {"color": "#E519B0"},
    Connection.HETEROCLINIC: {"color": "black"},
    Connection.SADDLE_NODE: {"color": "#7F4F24", "linestyle": "--"},
}
POINTS = {
    "fold": ("o", CURVES["fold"]["color"]),
    "hopf": ("^", HOPF["supercritical"]["color"]),
    "branch": ("s", CURVES["branch"]["color"]),
    "border": ("d", CURVES["border"]["color"]),
    "two_fold": ("X", CURVES["two_fold"]["color"]),
    "grazing": ("d", CURVES["grazing"]["color"]),
    "cycle_fold": ("o", CURVES["cycle_fold"]["color"]),
    "cycle_branch": ("s", CURVES["cycle_branch"]["color"]),
    "period_doubling": ("v", CURVES["period_doubling"]["color"]),
    "torus": ("P", CURVES["torus"]["color"]),
    "infinite_period": ("D", LOOPS[Connection.HOMOCLINIC]["color"]),
    "cusp": ("v", "black"),
    "bogdanov_takens": ("s", "black"),
    "bautin": ("o", "black"),
    "zero_hopf": ("D", "black"),
    "double_hopf": ("P", "black"),
    "fold_branch": ("X", "black"),
}


def bifurcations(ax: Axes, view: View, cut: Slice) -> None:
    """Later analyses know more, so they come first, and each is told whether one has drawn."""
    shown, drawn = [name for name in cut.shown if view.axes[name] == name], False
    for draw in reversed(view.offered("overlay", "draw")) if shown else ():
        drawn |= draw(ax, view, cut, shown, drawn)


def special_point(ax: Axes, kind: str, x: float, y: float) -> None:
    marker, colour = POINTS[kind]
    words = "{}: {}".format(*NAMES[kind])
    look: Any = {"markersize": 6, "markeredgecolor": "white", "markeredgewidth": 0.5, "zorder": 6}
    ax.plot(x, y, marker, color=colour, label=words, gid=NAMES[kind][0], **look)
