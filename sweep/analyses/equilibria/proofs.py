"""Where the list of equilibria is proved to be complete, and what is left unexamined elsewhere."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.flags import Obstacle
from sweep.report.blocks import counted, number, span, tally
from sweep.results.view import View

_NAMED = 8  # variables
_BECAUSE = {
    Obstacle.SINGULAR: "because of a 0/0 point, a pole, a jump or the edge of a function's domain",
    Obstacle.DEGENERATE: "because of a multiple root or a line of equilibria",
    Obstacle.BUDGET: "for lack of budget, as along a curve of equilibria or in a very wide box",
}


def findings(view: View, data: xr.Dataset) -> Iterator[str]:
    counts = tally(view, view.array(data, "obstacle"))
    total, proved = counts.total(), counts[Obstacle.NONE]

    def cells(count: int) -> str:
        return "In every cell" if count == total else f"In {counted(count, 'cell')}"

    def unproved(count: int) -> str:
        return f"{'The' if total == 1 else cells(count) + ' the'} list is not proved complete"

    if proved and total > 1:
        yield f"{cells(proved)}, interval arithmetic proves that the box holds no other equilibria."
    if count := counts[Obstacle.NOT_TRIED]:
        yield f"{unproved(count)}: the equilibria were only searched for."
    for obstacle, because in _BECAUSE.items():
        if count := counts[obstacle]:
            yield (
                f"{unproved(count)}, {because}. All that is left unexamined lies within "
                f"{_unexamined(view, data, obstacle)}."
            )


def _unexamined(view: View, data: xr.Dataset, obstacle: Obstacle) -> str:
    """The least box that holds the remains of all such cells."""
    ends = view.array(data, "unexamined").where(view.array(data, "obstacle") == obstacle)
    others = [name for name in ends.dims if name != "variable"]
    low, high = ends.min(others).values, ends.max(others).values
    noise = np.spacing(high - low)
    low, high = (np.where(np.abs(end) < noise, 0.0, end) for end in (low, high))
    sides = [
        f"{view.called(name)} from {span(a, b)}"
        if number(a) != number(b)
        else f"{view.called(name)} {'=' if a == b else '≈'} {number(a)}"
        for name, a, b in zip(view.variables, low, high, strict=True)
        if np.isfinite(a)
    ]
    return ", ".join(sides[:_NAMED]) + ", ..." * (len(sides) > _NAMED)
