"""Keeping conserved totals exact through very long stiff steps. It is traced.

Such a step's matrix is all but singular in each total, and magnifies the rounding of the fast
fluxes until the totals drift and the steps shrink. So each solution is moved back to the totals,
along the direction in which that rounding pushes it.
"""

import itertools
from typing import Any

from kernels.methods.groups import Group, Index, Numbers, each, if_any, span
from kernels.simd.elementary import exp
from kernels.simd.pack import where
from kernels.table import BURST, FASTEST, STEP

_LONG = 1e4  # times the fastest time scale: a shorter step needs none of this
_NOTHING = 1e-25  # of its largest value: so small a population is no part of its total
_DEPENDENT = 1e-12  # what the earlier totals leave of one whose own variables are all absent


class Totals:
    """Its rows: two spare ones, then a direction for each total."""

    def __init__(self, model: Any, first: int) -> None:
        self._model, self._at, totals = model, model.at, model.traits.totals
        self._sum, self._size, self._directions = first, first + 1, first + 2
        self._count, ends = len(totals), list(itertools.accumulate(map(len, totals)))
        self.rows = 2 + self._count * self._at.n
        self._first, self._end = Numbers([0, *ends]), Numbers(ends)
        self._variable = Numbers([i for total in totals for i, _ in total])
        self._weight = Numbers([self._at.constants + c for total in totals for _, c in total])
        self._direction = Numbers([self._directions + k * self._at.n for k in range(self._count)])

    def _long(self, w: Group) -> Any:
        return BURST * w[STEP] * w[FASTEST] > _LONG

    def _members(self, w: Group, total: Index) -> Any:
        """Each variable of the total, and its weight; 0 for a logarithm."""
        for e in span(self._first[total], self._end[total]):
            i, weight = self._variable[e], w[self._weight[e]]
            yield i, where(w[self._at.sign + i] == 0.0, weight, 0.0)

    def _add_up(self, w: Group, total: Index, vector: Index) -> Any:
        w[self._sum] = 0.0
        for i, weight in self._members(w, total):
            w[self._sum] = w[self._sum] + weight * w[vector + i]
        return w[self._sum]

    def weigh(self, w: Group, matrix: int, turnover: int) -> None:
        """Before the matrix is factorised: how much passes through each variable."""
        places = [(i, self._model.factors.place[i, i]) for i in range(self._at.n)]
        for i, e in each(places) if self._count else ():
            w[turnover + i] = abs(w[matrix + e] * w[self._at.state + i])

    def prepare(self, w: Group, turnover: int, spare: int) -> None:
        """After it: find each total's direction, which leaves the earlier totals as they are."""
        at = self._at
        if not self._count:
            return
        with if_any(self._long(w)):
            for row in span(self._directions, self._directions + self._count * at.n):
                w[row] = 0.0
            for total in span(0, self._count):
                for i in span(0, at.n):
                    w[spare + i] = 0.0
                w[self._size] = 0.0
                for i, weight in self._members(w, total):
                    w[spare + i] = push = weight * w[turnover + i]
                    w[self._size] = w[self._size] + weight * push
                    if self._model.traits.deep:
                        x = exp(w[at.state + i]) * w[at.weight + i]
                        counts = (w[at.sign + i] > 0.0) | (w[at.sign + i] < 0.0)
                        w[self._size] = where(counts & (x > _NOTHING), 1e300, w[self._size])
                w.call("solve", spare)
                moved = self._add_up(w, total, spare)
                usable = self._long(w) & (abs(moved) > _DEPENDENT * w[STEP] * w[self._size])
                for i in span(0, at.n):
                    w[self._direction[total] + i] = where(usable, w[spare + i] / moved, 0.0)

    def restore(self, w: Group, vector: Index) -> None:
        """Take out of a solution what would change the totals."""
        if not self._count:
            return
        with if_any(self._long(w)):
            for total in span(0, self._count):
                drift = self._add_up(w, total, vector)
                for i in span(0, self._at.n):
                    w[vector + i] = w[vector + i] - drift * w[self._direction[total] + i]
