"""The part of state space that an analysis searches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.model.expression import walk
from sweep.model.model import Model
from sweep.study.grid import Grid

_ROOM = 1e3  # without bounds: times the largest number in the study


@dataclass(frozen=True)
class Box:
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    chosen: tuple[str, ...]  # the variables that had no bounds

    @property
    def width(self) -> NDArray[np.float64]:
        return self.high - self.low

    @property
    def anchor(self) -> NDArray[np.float64]:
        """The point of the box that is nearest to zero."""
        return np.clip(0.0, self.low, self.high)

    @property
    def decades(self) -> float:
        """How far below the size of the box things may happen."""
        return 9.0 if self.chosen else 4.0

    @property
    def attributes(self) -> dict[str, object]:
        """For the store."""
        low, high = self.low.tolist(), self.high.tolist()
        return {"box_low": low, "box_high": high, "box_chosen_for": " ".join(self.chosen)}


def box_of(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]] = {}) -> Box:
    """The variables' bounds. One that has none gets a box far larger than any number in sight."""
    trees = [*model.equations, *model.definitions.values()]
    numbers = [node for tree in trees for node in walk(tree) if isinstance(node, float)]
    numbers += [*grid.fixed.values(), *(np.abs(axis.values()).max() for axis in grid.axes)]
    numbers += [end for ends in ranges.values() for end in ends]
    far = 10.0 ** min(
        math.ceil(math.log10(_ROOM) + math.log10(max([1.0, *map(abs, numbers)]))), 100
    )
    ends, chosen = [], []
    for variable in model.variables:
        low, high = variable.turn or variable.bounds or (-far, far)
        ends.append((max(low, 0.0) if variable.nonnegative else low, high))
        if not (variable.turn or variable.bounds):
            chosen.append(variable.name)
    return Box(
        np.array([end[0] for end in ends]), np.array([end[1] for end in ends]), tuple(chosen)
    )
