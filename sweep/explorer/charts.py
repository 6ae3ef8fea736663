"""The figures of a store in which a click can choose a cell. The explorer calls them maps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep import plot
from sweep.results.view import View


@dataclass(frozen=True)
class Chart:
    """All names are the study's: a swept start is ``x``, not ``initial_x``."""

    title: str
    figure: Callable[..., Axes]
    shown: tuple[str, ...]  # along x, and along y unless that is a result
    sliced: tuple[str, ...] = ()  # the other axes, along which it can be drawn at any stored value
    ranged: Mapping[str, float] = field(default_factory=dict)  # continuation's own parameters
    sampled: bool = False  # it shows random starts, so a click starts an orbit

    def draw(self, ax: Axes, view: View, at: Mapping[str, float]) -> None:
        self.figure(view.tree, ax, **({"at": at} if self.sliced else {}))


def charts(view: View) -> list[Chart]:
    """Those that the results allow, the most telling first."""
    basins = list(_of_basins(view))
    found = [
        chart for chart in basins if set(chart.shown) <= set(view.variables) and not chart.sampled
    ]
    if view.has():
        data = view.data()["regime"]
        if len(view.dimensions(data)) > 1:
            found += _over(view, "regimes", plot.regime_map, data, 2)
            found += _over(view, "cycles", plot.hopf_map, data, 2)
        found += _over(view, "minima and maxima", plot.min_max_diagram, data, 1)
    if view.has("outputs"):
        outputs = view.data("outputs")
        title = f"mean of {next(iter(view.study['outputs']))}"
        found += _map_or_graph(view, title, plot.output_map, outputs)
    if view.has("orbit_diagram"):
        found += _over(view, "orbit diagram", plot.orbit_diagram, view.data("orbit_diagram"), 1)
    if view.has("hysteresis"):
        loop = view.data("hysteresis")
        found += _over(view, "hysteresis", plot.hysteresis, loop, 1, [loop.attrs["along"]])
    found += [chart for chart in basins if chart not in found]
    found += _of_continuation(view)
    if view.has("equilibria"):
        roots = view.data("equilibria")
        found += _over(view, "stable equilibria", plot.stability_map, roots, 2)
        found += _over(view, "equilibria", plot.equilibria_diagram, roots, 1)
        if (r0 := view.array(roots, "r0")) is not None:
            found += _map_or_graph(view, "R0", plot.r0_map, r0)
    return found


def _map_or_graph(
    view: View, title: str, figure: Callable[..., Axes], data: xr.Dataset | xr.DataArray
) -> list[Chart]:
    return _over(view, title, figure, data, 2) or _over(view, title, figure, data, 1)


def _over(
    view: View,
    title: str,
    figure: Callable[..., Axes],
    data: xr.Dataset | xr.DataArray,
    count: int,
    among: Sequence[str] | None = None,
) -> list[Chart]:
    """A figure over ``count`` axes of the grid, if the data have so many."""
    cut = view.slice(data, count, None, among)
    if len(cut.shown) < count or not set(cut.shown) <= set(view.dimensions(data)):
        return []
    shown, sliced = (tuple(view.axes[name] for name in part) for part in (cut.shown, cut.held))
    return [Chart(title, figure, shown, sliced)]


def _of_basins(view: View) -> Iterator[Chart]:
    if not view.has("basins") or "fraction" not in (data := view.data("basins")):
        return
    swept = view.dimensions(data["label"])
    starts = [name for name in view.axes if name in swept and view.axes[name] != name]
    if starts:
        among = starts if len(starts) > 1 else [*starts, *(n for n in swept if n not in starts)]
        yield from _over(view, "basins", plot.basin_map, data["label"], len(among[:2]), among)
    yield from _over(view, "shares of the basins", plot.basin_fractions, data["fraction"], 1)
    if "start" in data:
        spread = np.ptp(data["start"].isel(sample=slice(16)).values, axis=0) > 0
        shown = tuple(np.array(view.variables)[spread][:2].tolist() or view.variables[:1])
        yield Chart("basins", plot.basin_map, shown, tuple(view.slice(data, 0).held), sampled=True)


def _of_continuation(view: View) -> Iterator[Chart]:
    if not view.has("branches") or not view.data("branches").sizes["branch"]:
        return
    shown, held = tuple(view.study["continuation"]["ranges"]), view.held_in_continuation
    ranged = {name: held[name] for name in view.model_and_grid[0].parameters}
    if len(shown) == 1:
        yield Chart("bifurcation diagram", plot.bifurcation_diagram, shown, ranged=ranged)
    elif view.has("regions"):
        yield Chart("regions", plot.region_map, shown, ranged=ranged)
    else:
        yield Chart("bifurcation curves", plot.bifurcation_curves, shown, ranged=ranged)
