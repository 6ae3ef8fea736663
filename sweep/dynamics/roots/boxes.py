"""Many small boxes of state space, each on one face of one cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.numerics.rows import Rows, every


@dataclass(frozen=True)
class Boxes(Rows):
    cell: Indices  # during a proof, a group of cells
    present: Flags  # the face
    low: Floats
    high: Floats

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> "Boxes":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def middle(self) -> Floats:
        return self.low / 2 + self.high / 2

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def place(self) -> Indices:
        """Equal for the boxes on one face of one cell."""
        n = self.present.shape[1]
        return np.asarray(self.cell << n | self.present @ 2 ** np.arange(n))

    def meet(self, other: "Boxes") -> Flags:
        return every((self.low <= other.high) & (other.low <= self.high))

    def hold(self, other: "Boxes") -> Flags:
        return every((self.low <= other.low) & (other.high <= self.high))

    def hulls(self, labels: Indices) -> "Boxes":
        """The least box round all that have one label, which must be of one cell."""
        boxes, first = self[labels.argsort()], np.unique(np.sort(labels), return_index=True)[1]
        joins = np.logical_or, np.minimum, np.maximum
        parts = zip(joins, (boxes.present, boxes.low, boxes.high), strict=True)
        return Boxes(boxes.cell[first], *(join.reduceat(part, first) for join, part in parts))

    def clusters(self, share: float, least: Floats) -> "Boxes":
        """The hulls of what no gap parts in any variable, unless it is this small beside that."""
        labels, gap = self.cell, share * np.abs(self.middle) + least
        for low, high in zip((self.low - gap).T, (self.high + gap).T, strict=True):
            # Going through the ends in order, a cluster is complete whenever no box is open.
            order = np.lexsort([np.append(low, high), np.tile(labels, 2)])
            opens = order < len(low)
            complete = np.where(opens, 1, -1).cumsum() == 0
            labels = np.empty_like(labels)
            labels[order[opens]] = complete.cumsum()[opens]
        return self.hulls(labels)
