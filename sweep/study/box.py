"""The part of state space that an analysis searches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep.model.expression import walk
from sweep.model.model import Model
from sweep.study.grid import Grid

Floats = NDArray[np.float64]

ROOM = 1e3  # without bounds: times the largest value in sight
_NUDGE = 1e-6


@dataclass(frozen=True)
class Box:
    model: Model  # whose bounded definitions may cut the box further
    low: Floats
    high: Floats
    chosen: tuple[str, ...]  # the variables that had no bounds
    decades: float  # how far below the size of the box things may happen
    hints: Floats = field(default_factory=lambda: np.zeros(0))  # states near which roots lie

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def anchor(self) -> Floats:
        """The point of the box that is nearest to zero."""
        return np.clip(0.0, self.low, self.high)

    @property
    def floor(self) -> Floats:
        """The scale of a variable that is at zero."""
        return self.width * 10 ** -max(self.decades, 9.0)

    def room(self, x: Floats, p: Floats, scale: Floats) -> Floats:
        """How far each state lies within each bound, [state, bound], in units of ``scale``."""
        straight = [variable.wrap is None for variable in self.model.variables]
        columns = [((x - self.low) / scale)[:, straight], ((self.high - x) / scale)[:, straight]]
        if self.model.bounded:
            # A definition's unit is what it changes by when each variable moves by its own.
            n = x.shape[1]
            nudged = x + _NUDGE * scale * np.eye(n + 1, n, -1)[:, None, :]
            known = dict(zip(self.model.parameters, np.atleast_2d(p).T, strict=True))
            known |= dict(zip(self.model.names, nudged.transpose(2, 0, 1), strict=True))
            known = self.model.with_definitions(known)
            for bounded in self.model.bounded:
                value, *moved = known[bounded.name] + np.zeros((n + 1, len(x)))
                unit = np.abs(moved - value).sum(axis=0) / _NUDGE + 1e-300
                low, high = bounded.limits
                columns.append(np.column_stack([value - low, high - value]) / unit[:, None])
        return np.hstack(columns)

    @property
    def attributes(self) -> dict[str, object]:
        """For the store."""
        return {
            "box_variables": " ".join(self.model.names),
            "box_low": self.low.tolist(),
            "box_high": self.high.tolist(),
            "box_chosen_for": " ".join(self.chosen),
            "box_bounded": " ".join(bounded.name for bounded in self.model.bounded),
        }


def numbers_in(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> list[float]:
    """The magnitudes of all the study's constants."""
    trees = [*model.equations, *model.definitions.values()]
    numbers = [node for tree in trees for node in walk(tree) if isinstance(node, float)]
    numbers += [*grid.fixed.values(), *(np.abs(axis.values()).max() for axis in grid.axes)]
    numbers += [end for ends in ranges.values() for end in ends]
    return [1.0, *(abs(number) for number in numbers if number)]


def box_of(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]] = {}) -> Box:
    """The variables' bounds. One that has none gets a box far larger than any number in sight."""
    far = 10.0 ** min(
        math.ceil(math.log10(ROOM) + math.log10(max(numbers_in(model, grid, ranges)))), 100
    )
    ends, chosen = [], []
    for variable in model.variables:
        low, high = variable.turn or variable.bounds or (-far, far)
        ends.append((max(low, 0.0) if variable.nonnegative else low, high))
        if not (variable.turn or variable.bounds):
            chosen.append(variable.name)
    lows, highs = np.array(ends).T
    return Box(model, lows.copy(), highs.copy(), tuple(chosen), 9.0 if chosen else 4.0)
