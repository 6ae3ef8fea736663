"""The part of state space that an analysis searches."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kernels.simd.interval import TINY
from kernels.table import Flags, Floats
from sweep.dynamics.roots.tolerances import NUDGE
from sweep.model.expression import Expression, evaluate
from sweep.model.model import Model

_BELOW = 1e-3  # of its usual size: how far down things may happen
_FLOOR = 1e-9  # of the box


@dataclass(frozen=True)
class Box:
    model: Model  # whose bounded definitions may cut the box further
    low: Floats
    high: Floats
    chosen: Flags  # the variables that had no bounds
    loose: Flags  # those, and the variables whose bounds are so wide that they show no scale
    usual: Floats  # the least size that each variable is expected to have, unless it is zero
    hints: Floats = field(default_factory=lambda: np.zeros(0))  # states near which roots lie

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def anchor(self) -> Floats:
        """The point of the box that is nearest to zero."""
        return np.clip(0.0, self.low, self.high)

    @property
    def least(self) -> Floats:
        return _BELOW * self.usual

    @property
    def decades(self) -> float:
        """How far below the size of the box things may happen."""
        return float(np.log10(self.width / self.least).max())

    @functools.cached_property
    def wrap(self) -> Floats:
        return np.array([variable.wrap or 0.0 for variable in self.model.variables])

    @property
    def floor(self) -> Floats:
        """The scale of a variable that is at zero."""
        return np.minimum(self.least, _FLOOR * self.width)

    @functools.cached_property
    def _walls(self) -> tuple[Floats, Floats]:
        """An angle has none."""
        beyond = np.where(self.wrap > 0, np.inf, 0.0)
        return self.low - beyond, self.high + beyond

    def weighted(self, model: Model) -> "Box":
        """For a model from `Pieces`. Any further variables are weights, from 0 to 1."""
        more, hints = (
            np.ones(len(model.names) - len(self.low)),
            self.hints.reshape(-1, len(self.low)),
        )
        added = {"low": 0.0, "high": 1.0, "chosen": False, "loose": False, "usual": 1.0}
        parts = {k: np.append(getattr(self, k), np.full(len(more), v)) for k, v in added.items()}
        hints = np.hstack([hints, np.tile(more / 2, (len(hints), 1))])
        return replace(self, model=model, hints=hints, **parts)

    def room(self, x: Floats, p: Floats, scale: Floats) -> Floats:
        """How far each state lies within each bound, [state, bound], in units of ``scale``."""
        columns = [(x - self._walls[0]) / scale, (self._walls[1] - x) / scale]
        return np.concatenate([*columns, *self.room_of_definitions(x, p, scale)], axis=1)

    def holds(self, x: Floats, p: Floats, scale: Floats, slack: float = 0.0) -> Flags:
        return np.asarray((self.room(x, p, scale) >= -slack).all(axis=1))

    def room_of_definitions(self, x: Floats, p: Floats, scale: Floats) -> Iterator[Floats]:
        if bounded := self.model.bounded:
            measures = self.measured([variable.name for variable in bounded], x, p, scale)
            for variable, (value, unit) in zip(bounded, measures, strict=True):
                low, high = variable.limits
                room = np.column_stack([value - low, high - value]) / unit[:, None]
                yield np.where(np.isnan(room), np.inf, room)  # as for a ratio at the origin

    def known(self, x: Floats, p: Floats) -> dict[str, Any]:
        """The value of each of the model's names. ``x`` is [point, cell, variable]."""
        values = dict(zip(self.model.parameters, np.atleast_2d(p).T, strict=True))
        values |= dict(zip(self.model.names, x.transpose(2, 0, 1), strict=True))
        return self.model.with_definitions(values | {"t": 0.0})

    def measured(
        self, trees: Iterable[Expression], x: Floats, p: Floats, scale: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each one's value, and its unit: what it changes by as each variable moves by its own."""
        n = x.shape[1]
        known = self.known(x + NUDGE * scale * np.eye(n + 1, n, -1)[:, None, :], p)
        for tree in trees:
            value, *moved = evaluate(tree, known) + np.zeros((n + 1, len(x)))
            yield value, np.nansum(np.abs(moved - value), axis=0) / NUDGE + TINY

    @property
    def attributes(self) -> dict[str, object]:
        """For the store."""
        return {
            "box_variables": " ".join(self.model.names),
            "box_low": self.low.tolist(),
            "box_high": self.high.tolist(),
            "box_chosen_for": " ".join(np.array(self.model.names)[self.chosen]),
            "box_bounded": " ".join(bounded.name for bounded in self.model.bounded),
        }
