"""Pages of panels: the frame of every figure that a run saves."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import StudyError
from sweep.plot import style
from sweep.results.view import Slice, View

MOST_PANELS = 6


@dataclass(frozen=True)
class Page:
    name: str  # of its files
    caption: str
    figure: Figure
    rank: float = 0  # how much it says: the report opens with the highest
    parts: Sequence[Axes] = ()  # panels that the report also shows on their own


def page(
    view: View,
    name: str,
    caption: str,
    draw: Callable[..., None],
    panels: Sequence[tuple[Any, ...]],
    size: tuple[float, float] = (4.2, 3.4),
    *,
    rank: float = 0,
    columns: int = 3,
    projection: str | None = None,
) -> Page:
    """``draw(ax, view, *panel)`` for each panel, of about ``size`` inches. One alone is larger."""
    count = len(panels)
    columns = min(2 if count == 4 else columns, columns, count)
    rows, zoom = math.ceil(count / columns), 1.35 if count == 1 else 1.0
    inches = max(zoom * size[0] * columns, 5.6), zoom * size[1] * rows + 1.1
    figure = Figure(figsize=inches, layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1, projection=projection) for k in range(count)]
    for ax, panel in zip(axes, panels, strict=True):
        draw(ax, view, *panel)
    return Page(name, caption, finished(view, axes), rank)


def finished(view: View, panels: list[Axes]) -> Figure:
    """Give the panels one legend and the study's title."""
    figure = panels[0].get_figure(root=True)
    assert figure is not None
    style.legend(*panels)
    figure.suptitle(style.plain(view.study["title"][:300], int(9 * figure.get_figwidth())))
    return figure


def spread(count: int, most: int = MOST_PANELS) -> list[int]:
    """Up to ``most`` positions, evenly spread."""
    return sorted({int(i) for i in np.linspace(0, count - 1, min(count, most)).round()})


def panels_of(view: View, data: xr.Dataset | xr.DataArray, cut: Slice) -> list[Slice]:
    """One slice for each of a few values of the next axis, unless the study names its value."""
    named: Mapping[str, float] = view.study["figures"]["slice"]
    further = [name for name in view.dimensions(data) if name in cut.held]
    for name in further:
        if view.axes[name] not in named:
            values = np.sort(data[name].values)
            return [replace(cut, held={**cut.held, name: values[i]}) for i in spread(len(values))]
    return [cut]


def map_slice(
    view: View, at: Mapping[str, float] | None = None, count: int = 2, group: str = ""
) -> Slice:
    cut = view.slice(view.data(group), count, at)
    if not cut.shown:
        raise StudyError("this figure needs a swept axis, and none is left. Add one to [sweep].")
    return cut
