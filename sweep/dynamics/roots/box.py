"""The part of state space that an analysis searches."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep.model.model import Model

Floats = NDArray[np.float64]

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
