"""LU factorisation of matrices that share a pattern of zeros, one in each lane. It is traced.

Pivots stay on the diagonal, in an order that is chosen once, so all lanes do the same work. For
the matrix of an implicit step that is safe: a poor pivot spoils the step's error estimate, and a
shorter step makes the diagonal dominant.
"""

import itertools
from collections.abc import Iterable

from kernels.methods.groups import Group, Index, Numbers, each, span

_WRITTEN_OUT = 150  # entries


def _eliminated(n: int, entries: Iterable[tuple[int, int]]) -> tuple[list[int], list[set[int]]]:
    """An order of pivots that makes little fill (Markowitz), and each row's columns after it."""
    rows, columns = ([{i} for i in range(n)] for _ in range(2))
    for i, j in entries:
        rows[i].add(j)
        columns[j].add(i)
    filled, left, order = [set(row) for row in rows], list(range(n)), []
    while left:
        k = min(left, key=lambda k: (len(rows[k]) - 1) * (len(columns[k]) - 1))
        order.append(k)
        left.remove(k)
        across, down = rows[k] - {k}, columns[k] - {k}
        for i in down:
            filled[i] |= across
            rows[i] = (rows[i] - {k}) | across
        for j in across:
            columns[j] = (columns[j] - {k}) | down
    return order, filled


class Factors:
    """A = L D U, with ones on the diagonals of L and U. In place of D its inverse is kept."""

    def __init__(self, n: int, entries: Iterable[tuple[int, int]]) -> None:
        self._order, filled = _eliminated(n, entries)
        self._rank = {i: rank for rank, i in enumerate(self._order)}
        places = [
            (i, j) for i in self._order for j in sorted(filled[i], key=self._rank.__getitem__)
        ]
        self.place = {entry: k for k, entry in enumerate(places)}
        """The row of memory of each entry, from the matrix's first."""
        self._ends = list(itertools.accumulate(len(filled[i]) for i in self._order))
        self._short = len(places) <= _WRITTEN_OUT

    def factorise(self, w: Group, matrix: int, spare: int) -> None:
        """In place, row after row. ``spare`` has a row of memory for each column."""
        n, short = len(self._order), self._short
        column = Numbers([self._rank[j] for _, j in self.place])
        first, end = Numbers([0, *self._ends]), Numbers(self._ends)
        diagonal = Numbers([self.place[i, i] for i in self._order])
        for i in span(0, n, short):
            for e in span(first[i], end[i], short):
                w[spare + column[e]] = w[matrix + e]
            for e in span(first[i], diagonal[i], short):
                k = column[e]
                lead = w[spare + k]
                w[matrix + e] = lead * w[matrix + diagonal[k]]
                for f in span(diagonal[k] + 1, end[k], short):
                    j = spare + column[f]
                    w[j] = w[j] - lead * w[matrix + f]
            w[matrix + diagonal[i]] = inverse = 1.0 / w[spare + i]
            for e in span(diagonal[i] + 1, end[i], short):
                w[matrix + e] = inverse * w[spare + column[e]]

    def solve(self, w: Group, matrix: int, right: Index) -> None:
        """In place, column after column: successive updates then seldom wait for each other."""
        rank = self._rank
        entries = sorted(((*at, e) for at, e in self.place.items()), key=lambda at: rank[at[1]])

        def substitute(chosen: list[tuple[int, int, int]]) -> None:
            for i, j, e in each(chosen, self._short):
                w[right + i] = w[right + i] - w[matrix + e] * w[right + j]

        substitute([(i, j, e) for i, j, e in entries if rank[i] > rank[j]])
        for i, e in each([(i, e) for i, j, e in entries if i == j], self._short):
            w[right + i] = w[right + i] * w[matrix + e]
        substitute([(i, j, e) for i, j, e in reversed(entries) if rank[i] < rank[j]])
