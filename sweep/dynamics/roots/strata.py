"""The parts into which jumps cut the state space: pieces, switches, and where those meet.

Each is a problem without jumps, whose bounds keep it to where it holds. Kinks stay as they are
written: the field is continuous there, which is all that the proof and the search need.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.proof import MOST_VARIABLES
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.roots.tolerances import FLAT
from sweep.numerics import linear

_FEW = 4  # jumps, whose 3^4 parts are taken one by one. More of them stay as they are written


@dataclass(frozen=True)
class Stratum:
    """The rests on some jumps, or on none. Its weights follow the state, and the sides follow p."""

    finder: Finder
    on: list[int]

    def state(self, x: Floats, sides: Floats) -> Floats:
        return np.hstack([x, sides[:, self.on]])

    def parameters(self, p: Floats, sides: Floats) -> Floats:
        wanted = len(self.finder.steady.model.parameters) - p.shape[1]
        return np.hstack([p, (np.zeros((len(p), 1)) + (sides == 1))[:, :wanted]])

    def is_idle(self, y: Floats, p: Floats) -> Flags:
        """The roots at which some of its switches make no jump. They belong to the pieces."""
        n, jacobian = y.shape[1] - len(self.on), np.abs(self.finder.jacobian(y, p))
        size = linear.applied(np.nan_to_num(jacobian[:, :n, :n]), self.finder.scale(y)[:, :n])
        return ~(jacobian[:, :n, n:] > FLAT * size[:, :, None]).any(axis=1).all(axis=1)


@dataclass(frozen=True)
class Strata:
    whole: Finder

    @functools.cached_property
    def jumps(self) -> list[int]:
        return [k for k, switch in enumerate(self.whole.steady.pieces.switches) if switch.jumps]

    @property
    def few(self) -> bool:
        return len(self.jumps) <= min(_FEW, MOST_VARIABLES - self.whole.steady.n)

    def of(self, on: list[int]) -> Stratum:
        steady, fixed = self.whole.steady, self.jumps if self.few else on
        if not fixed:
            return Stratum(self.whole, [])
        pieces = steady.pieces.only(steady.model, fixed)
        model = pieces.bounded_by(pieces.on(*on), (k for k in fixed if k not in on))
        problem = steady.sliding(model, len(on)) if on else steady.kind(model).steady
        return Stratum(Finder(problem, self.whole.box.weighted(model)), on)

    def sides(self, on: list[int]) -> Iterator[Floats]:
        """A row for each part of those switches that the other jumps mark off."""
        others = [k for k in self.jumps if self.few and k not in on]
        for choice in itertools.product((0.0, 1.0), repeat=len(others)):
            sides = np.zeros((1, len(self.whole.steady.pieces.switches)))
            sides[:, others] = choice
            yield sides

    def holding(self, on: Flags) -> Iterator[tuple[Indices, Stratum]]:
        """For rests on these jumps, [rest, switch]: the rows of each stratum."""
        for pattern in np.unique(on, axis=0) if on.any() else on[:1]:
            yield (
                np.flatnonzero((on == pattern).all(axis=1)),
                self.of(np.flatnonzero(pattern).tolist()),
            )
