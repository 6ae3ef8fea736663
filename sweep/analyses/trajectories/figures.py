"""Figures of [trajectories]: time series and phase portraits."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.analyses.equilibria.figures import equilibria_of
from sweep.errors import StudyError
from sweep.plot import plane, style
from sweep.plot.pages import MOST_PANELS, Page, page, spread
from sweep.plot.public import public
from sweep.results.view import At, Slice, View

__all__ = ["output_series", "phase_portrait", "time_series"]
_MOST_STARTS = 8
_NEARBY = 1.5  # an equilibrium this many times the curves' extent away is still shown
_UNLIKE = 30  # variables whose sizes differ this much get a logarithmic axis


@public
def time_series(ax: Axes, view: View, *, at: At = None) -> None:
    """Each variable against time, in one cell."""
    _draw_series(
        ax, view, *_series(view, [view.slice(view.data("trajectories"), 0, at)], "state")[0]
    )


@public
def output_series(ax: Axes, view: View, *, at: At = None) -> None:
    """Each of the [outputs] against time, in one cell."""
    if not view.holds(view.data("trajectories"), "outputs"):
        raise StudyError("these results have no [outputs]. Add it to the study and run again.")
    cut = view.slice(view.data("trajectories"), 0, at)
    _draw_series(ax, view, *_series(view, [cut], "outputs")[0])


def _projection(view: View, variables: Sequence[str] | None = None, **_: Any) -> str | None:
    return "3d" if len(variables or view.variables[:3]) == 3 else None


@functools.partial(public, projection=_projection)
def phase_portrait(
    ax: Axes, view: View, *, at: At = None, variables: Sequence[str] | None = None
) -> None:
    """The trajectories of one cell of parameters, with the equilibria marked by stability.

    A planar model also gets its flow and nullclines. ``variables`` chooses two or three to show;
    by default the first three, or the first two if ``ax`` is not three-dimensional.
    """
    shown = [view.variable(x) for x in variables or view.variables[: 3 if ax.name == "3d" else 2]]
    model = view.model_and_grid[0]
    if len(shown) == 1 and (len(model.names) > 1 or "t" in model.inputs(model.equations)):
        raise StudyError(
            f"the rate of {shown[0]} needs more than its own value, so it has no phase line. "
            "Use time_series, or give two variables."
        )
    if len(shown) > 3 or (len(shown) == 3) != (ax.name == "3d"):
        raise StudyError("give two variables for flat axes, or three with projection='3d'.")
    data = view.data("trajectories")
    starts = [name for name in view.dimensions(data) if view.axes[name] != name]
    _draw_portrait(ax, view, view.slice(data, len(starts), at, starts), shown)


def _pages(view: View) -> Iterator[Page]:
    data = view.data("trajectories")
    swept = [name for name in view.axes if name in view.dimensions(data)]
    starts = tuple(name for name in swept if view.axes[name] != name)

    cuts = _cells(view, swept, ())
    for array, name, noun in (("state", "time", "variable"), ("outputs", "output", "output")):
        if view.holds(data, array):
            caption, panels = f"Each {noun} against time.", _series(view, cuts, array)
            yield page(view, f"{name}_series", caption, _draw_series, panels, (4.2, 2.8))

    shown, others = view.variables[:3], [name for name in swept if name not in starts]
    if len(shown) > 1 or "t" not in view.model_and_grid[0].used:
        panels = [(cut, shown) for cut in _cells(view, others, starts)]
        named, solid = ("phase_portrait", "Trajectories in state space."), _projection(view)
        yield page(view, *named, _draw_portrait, panels, (4.2, 3.8), projection=solid)


PAINTERS = (_pages,)


def _picked(view: View, names: Sequence[str], most: int) -> list[dict[str, float]]:
    """Up to ``most`` combinations of the values of some axes, evenly spread."""
    values = [view.data("trajectories")[name].values for name in names]
    each = max(int(most ** (1 / max(len(names), 1)) + 0.999), 2)
    cells = list(itertools.product(*(axis[spread(len(axis), max(each, 3))] for axis in values)))
    return [dict(zip(names, map(float, cells[i]), strict=True)) for i in spread(len(cells), most)]


def _cells(view: View, names: Sequence[str], shown: tuple[str, ...]) -> list[Slice]:
    data = view.data("trajectories")
    free = [name for name in names if view.axes[name] not in view.study["figures"]["slice"]]
    held = view.slice(data, 0).held
    base = {name: value for name, value in held.items() if name not in shown}
    return [Slice(shown, base | cell) for cell in _picked(view, free, MOST_PANELS)]


def _series(view: View, cuts: Sequence[Slice], array: str) -> list[tuple[Any, ...]]:
    """What `_draw_series` takes, for each cell."""
    data = view.array(view.data("trajectories"), array)
    names, series = data[data.dims[-1]].values.tolist(), [cut.of(data).values for cut in cuts]
    word = "output"
    if array == "state":
        series = [plane.unwrapped(view, states, names) for states in series]
        amounts = all(options["nonnegative"] for options in view.study["variables"].values())
        word = "amount" if amounts else "state"
    # One kind of scale for all panels, or they could not be compared.
    together = np.vstack(series)
    peaks = np.fmax.reduce(together)
    sizes = peaks[peaks > 0]
    log = not (together < 0).any() and len(sizes) and sizes.max() > _UNLIKE * sizes.min()
    look: dict[str, Any] = {"ylabel": word}
    if log:
        lowest = max(together[together > 0].min() / 2, 1e-4 * sizes.min())
        look |= {"ylim": (lowest, 2 * sizes.max()), "yscale": "log"}
    return [
        (cut, dict(zip(names, y.T, strict=True)), look) for cut, y in zip(cuts, series, strict=True)
    ]


def _draw_series(ax: Axes, view: View, cut: Slice, series: Mapping[str, Any], look: Any) -> None:
    t = view.array(view.data("trajectories"), "t")
    for name, colour in zip(series, itertools.cycle(style.SERIES)):
        label = style.label(view, name) if len(series) <= len(style.SERIES) else None
        ax.plot(t, series[name], color=colour, linewidth=1.1, label=label)
    ax.set(xlabel="time $t$", xlim=(0, t[-1]), **look)
    style.name_slice(ax, view, cut.held)


def _draw_portrait(ax: Any, view: View, cut: Slice, shown: Sequence[str]) -> None:
    data = view.data("trajectories")["state"].sel(variable=list(shown))
    starts = _picked(view, cut.shown, _MOST_STARTS)
    curves = [
        plane.unwrapped(view, Slice((), {**cut.held, **start}).of(data).values, shown)
        for start in starts
    ]
    points, marks = equilibria_of(view, cut.held, shown)
    for side, name, limits in zip(
        "xyz", shown, _limits(view, shown, np.vstack(curves), points), strict=False
    ):
        ax.set(**{f"{side}lim": limits, f"{side}label": style.label(view, name)})
        ax.locator_params(axis=side, nbins=5)
    style.name_slice(ax, view, cut.held)
    if len(shown) == 1:
        _draw_phase_line(ax, view, cut, points, marks)
        return

    if list(shown) == view.variables and len(shown) == 2 and "t" not in view.model_and_grid[0].used:
        plane.flow_and_nullclines(ax, view, cut.held)
    colours = itertools.cycle(
        ["#0072B2", "#D55E00", "#332288", "#E69F00", "#56B4E9", "#999933", "#882255", "0.3"]
    )
    for curve, start, colour in zip(curves, starts, colours, strict=False):
        words = ", ".join(style.setting(view, *pair) for pair in start.items()) or "trajectory"
        ax.plot(*curve.T, color=colour, linewidth=0.9, label=words)
        ax.plot(*curve[:1].T, "*", color=colour, markersize=8)
    ax.plot(*[[]] * len(shown), "*", color="0.3", markersize=8, label="start")
    plane.mark(ax, points, marks)
    if len(shown) == 3:
        ax.tick_params(labelsize="small", pad=0)
        ax.zaxis.set_tick_params(pad=3)
        ax.zaxis.labelpad = 8
        # The layout engine overlooks the label of the third axis, but not this.
        ax.text2D(1.17, 0.5, " ", transform=ax.transAxes)


def _limits(
    view: View, shown: Sequence[str], states: np.ndarray, points: np.ndarray
) -> list[tuple[float, float]]:
    """Around the curves and the equilibria near them."""
    low, high = np.nan_to_num(np.fmin.reduce(states)), np.nan_to_num(np.fmax.reduce(states))
    reach = _NEARBY * np.maximum(high - low, np.maximum(np.abs(low), np.abs(high)))
    near = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
    low, high = np.vstack([low, near]).min(axis=0), np.vstack([high, near]).max(axis=0)
    margin = 0.06 * np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    turns = {variable.name: variable.turn for variable in view.model_and_grid[0].variables}
    return [
        turns[name] or (low[i] - margin[i], high[i] + margin[i]) for i, name in enumerate(shown)
    ]


def _draw_phase_line(
    ax: Axes, view: View, cut: Slice, points: np.ndarray, marks: list[dict]
) -> None:
    """With one variable, the portrait is its rate against itself."""
    x = np.linspace(*ax.get_xlim(), 400)
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.plot(x, plane.rates(view, cut.held, [x])[0], color=style.SERIES[0])
    ax.set_ylabel(f"d{style.symbol(view, view.variables[0])}/d$t$")
    plane.mark(ax, np.column_stack([points, np.zeros(len(points))]), marks)
