"""Where the list of equilibria is proved to be complete, and what is left unexamined elsewhere."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.flags import Obstacle
from sweep.report.blocks import counted, number, span, tally
from sweep.results.view import View

_NAMED = 8  # variables
_BECAUSE = {
    Obstacle.SINGULAR: "around a 0/0 point, a pole, a jump or the edge of a function's domain",
    Obstacle.DEGENERATE: "around a multiple root or a line of equilibria",
    Obstacle.BUDGET: "for lack of budget, as along a curve of equilibria or in too wide a box",
}


def findings(view: View, data: xr.Dataset) -> Iterator[str]:
    counts = tally(view, view.array(data, "obstacle"))
    total, proved = counts.total(), counts[Obstacle.NONE]

    def cells(count: int) -> str:
        return (
            ""
            if total == 1
            else " in every cell"
            if count == total
            else f" in {counted(count, 'cell')}"
        )

    if proved and total > 1:
        yield f"Interval arithmetic proves{cells(proved)} that the box holds no other equilibrium."
    if count := counts[Obstacle.NOT_TRIED]:
        yield f"Not proved complete{cells(count)}: the equilibria were only searched for."
    for obstacle, because in _BECAUSE.items():
        if count := counts[obstacle]:
            yield (
                f"Not proved complete{cells(count)}. Left unexamined, {because}: "
                f"{_unexamined(view, data, obstacle)}. The rest of the box holds no others."
            )


def _unexamined(view: View, data: xr.Dataset, obstacle: Obstacle) -> str:
    """The least box that holds the remains of all such cells."""
    ends = view.array(data, "unexamined").where(view.array(data, "obstacle") == obstacle)
    others = [name for name in ends.dims if name != "variable"]
    low, high = ends.min(others).values, ends.max(others).values
    sides = [
        f"{view.called(name)} from {span(a, b)}"
        if number(a) != number(b)
        else f"{view.called(name)} {'=' if a == b else '≈'} {number(a)}"
        for name, a, b in zip(view.variables, low, high, strict=True)
        if np.isfinite(a)
    ]
    return ", ".join(sides[:_NAMED]) + ", ..." * (len(sides) > _NAMED)
