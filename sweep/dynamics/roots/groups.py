"""The cells of a block as a tree of groups, so that one step of a proof can serve many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kernels.table import Floats, Indices
from sweep.dynamics.roots.boxes import Boxes

_PARTS = 4


@dataclass(frozen=True)
class Groups:
    """Group 0 has all cells. The parts of group g begin at `_PARTS` g + 1, down to single cells."""

    cells: Indices  # of the last groups; -1 pads
    ends: Floats  # the least of each group's parameters, and then the greatest
    size: Indices

    @classmethod
    def of(cls, p: Floats, shape: Sequence[int]) -> "Groups":
        # In Morton's order, so that a group is compact.
        places = np.indices(shape).reshape(len(shape), len(p))
        bits = [axis >> k & 1 for k in range(len(p).bit_length()) for axis in places]
        cells = np.full(next(_PARTS**k for k in range(len(p) + 1) if len(p) <= _PARTS**k), -1)
        cells[: len(p)] = np.lexsort([np.arange(len(p)), *bits])
        low = high = np.where(cells[:, None] >= 0, p[cells], np.nan)
        levels = [(np.hstack([low, high]), 1 * (cells >= 0))]
        while len(low) > 1:
            parts = len(low) // _PARTS, _PARTS, p.shape[1]
            low = np.fmin.reduce(low.reshape(parts), axis=1)
            high = np.fmax.reduce(high.reshape(parts), axis=1)
            levels.append((np.hstack([low, high]), levels[-1][1].reshape(-1, _PARTS).sum(axis=1)))
        return cls(cells, *map(np.concatenate, zip(*levels[::-1], strict=True)))

    @property
    def first_single(self) -> int:
        return len(self.size) - len(self.cells)

    def split(self, boxes: Boxes) -> Boxes:
        parts = (_PARTS * boxes.cell[:, None] + 1 + np.arange(_PARTS)).ravel()
        filled = np.flatnonzero(self.size[parts])
        return replace(boxes[filled // _PARTS], cell=parts[filled])

    def inherited(self, own: Floats) -> Floats:
        """For each group, the sum over it and the groups that hold it."""
        total, first, count = own.copy(), 0, 1
        while first + count < len(total):
            total[first + count :][: _PARTS * count] += total[first:][:count].repeat(_PARTS)
            first, count = first + count, _PARTS * count
        return total

    def by_cell(self, boxes: Boxes) -> Boxes:
        while (shared := boxes.cell < self.first_single).any():
            boxes = Boxes.joined([boxes[~shared], self.split(boxes[shared])])
        return replace(boxes, cell=self.cells[boxes.cell - self.first_single])
