"""The arithmetic between a model's states and those with the complements of `sweep.model.ends`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kernels.table import Floats
from sweep.model.ends import End
from sweep.model.expression import evaluate
from sweep.model.model import Model


@dataclass(frozen=True)
class Complements:
    """They follow the ``n`` variables of the model. The first axis of an array is the cell."""

    model: Model
    ends: Sequence[End]

    @property
    def n(self) -> int:
        return len(self.model.variables)

    def _totals(self, p: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Of each end: its level, and the weight of each variable and complement."""
        values = dict(zip(self.model.parameters, p.T, strict=True))
        for k, end in enumerate(self.ends, self.n):
            weights = np.zeros((len(p), self.n + len(self.ends)))
            weights[:, k] = 1.0
            for name, weight in end.terms.items():
                weights[:, self.model.names.index(name)] = evaluate(weight, values)
            yield evaluate(end.level, values) + np.zeros(len(p)), weights

    def added(self, x: Floats, p: Floats) -> Floats:
        """A state within rounding of an end is on it, as 0.7 + 0.3 is on 1."""
        columns = []
        for level, weights in self._totals(p):
            terms = np.where(weights[:, : self.n] != 0, weights[:, : self.n] * x, 0.0)
            gap = level - terms.sum(axis=1)
            columns.append(np.where(np.abs(gap) <= np.spacing(np.abs(level) / 2), 0.0, gap))
        return np.column_stack([x, *columns])

    def rejoined(self, x: Floats, p: Floats) -> Floats:
        """With the largest part of each total made up from the others, which have more digits."""
        x = x.copy()
        for level, weights in self._totals(p):
            terms = np.where(weights != 0, weights * x, 0.0)
            place = np.arange(len(x)), np.abs(terms).argmax(axis=1)
            terms[place] = 0.0
            rest = (level - terms.sum(axis=1)) / weights[place]
            x[place] = np.where(np.isfinite(rest), rest, x[place])
        return x

    def removed(self, x: Floats, p: Floats) -> Floats:
        """``x`` may have several states of each cell, [cell, state, variable]."""
        count = x.shape[1] if x.ndim > 2 else 1
        states = self.rejoined(x.reshape(-1, x.shape[-1]), np.repeat(p, count, axis=0))
        return states.reshape(x.shape)[..., : self.n]

    def ranges(self, low: Floats, high: Floats, p: Floats) -> tuple[Floats, Floats]:
        """Without the complements, and held to the side of each end that its complement is on."""
        low, high = low.copy(), high.copy()
        for k, (level, weights) in enumerate(self._totals(p), self.n):
            if len(terms := self.ends[k - self.n].terms) == 1:
                i = self.model.names.index(next(iter(terms)))
                both = np.sort([(level - q[:, k]) / weights[:, i] for q in (low, high)], axis=0)
                for own, other in zip((low, high), both, strict=True):
                    nearer = np.abs(other - level / weights[:, i]) < np.abs(other)
                    own[:, i] = np.where(nearer, other, own[:, i])
        return low[:, : self.n], high[:, : self.n]
