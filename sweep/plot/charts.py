"""The figures of a store in which a click can choose a cell. The explorer calls them maps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import xarray as xr
from matplotlib.axes import Axes

from sweep.results.view import View


@dataclass(frozen=True)
class Chart:
    """All names are the study's: a swept start is ``x``, not ``initial_x``."""

    title: str
    figure: Callable[..., Axes]
    shown: tuple[str, ...]  # along x, and along y unless that is a result
    rank: int  # the explorer opens with the highest
    sliced: tuple[str, ...] = ()  # the other axes, along which it can be drawn at any stored value
    ranged: Mapping[str, float] = field(default_factory=dict)  # continuation's own parameters
    sampled: bool = False  # it shows random starts, so a click starts an orbit

    def draw(self, ax: Axes, view: View, at: Mapping[str, float]) -> None:
        self.figure(view.tree, ax, **({"at": at} if self.sliced else {}))


def charts(view: View) -> list[Chart]:
    """Those that the results allow, the most telling first."""
    found = [chart for own in view.offered("figures", "charts") for chart in own(view)]
    return sorted(found, key=lambda chart: -chart.rank)


def map_or_graph(
    view: View, title: str, figure: Callable[..., Axes], data: xr.Dataset | xr.DataArray, rank: int
) -> list[Chart]:
    return over(view, title, figure, data, 2, rank) or over(view, title, figure, data, 1, rank)


def over(
    view: View,
    title: str,
    figure: Callable[..., Axes],
    data: xr.Dataset | xr.DataArray,
    count: int,
    rank: int,
    among: Sequence[str] | None = None,
) -> list[Chart]:
    """A figure over ``count`` axes of the grid, if the data have so many."""
    cut = view.slice(data, count, None, among)
    if len(cut.shown) < count or not set(cut.shown) <= set(view.dimensions(data)):
        return []
    shown, sliced = (tuple(view.axes[name] for name in part) for part in (cut.shown, cut.held))
    return [Chart(title, figure, shown, rank, sliced)]
