"""Arrays with a row for each cell: choosing rows of several together, and reducing each row."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from kernels.table import Flags, Floats, Indices


class Rows:
    """A dataclass whose arrays have the same rows. Its other fields hold for all of them."""

    __match_args__: ClassVar[tuple[str, ...]]  # its fields

    def __len__(self) -> int:
        for part in vars(self).values():
            if isinstance(part, (np.ndarray, Rows)):
                return len(part)
        return 0

    def __getitem__(self, rows: Flags | Indices) -> Self:
        """A copy with only these rows."""
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        parts = [
            v.take(rows, 0) if isinstance(v, np.ndarray) else v[rows] if isinstance(v, Rows) else v
            for v in map(vars(self).__getitem__, self.__match_args__)
        ]
        return type(self)(*parts)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """The rows of each in turn. It must have no other fields."""
        columns = ([getattr(part, name) for part in parts] for name in cls.__match_args__)
        return cls(
            *(c[0].stacked(c) if isinstance(c[0], Rows) else np.concatenate(c) for c in columns)
        )

    def __setitem__(self, rows: Flags | Indices, other: Self) -> None:
        for name in self.__match_args__:
            getattr(self, name)[rows] = getattr(other, name)


def _last_first(values: np.ndarray) -> np.ndarray:
    """numpy reduces a short last axis several times more slowly than a first one."""
    return np.ascontiguousarray(values.transpose(-1, *range(values.ndim - 1)))


def largest(values: Floats) -> Floats:
    return np.asarray(np.maximum.reduce(_last_first(values)))


def every(flags: Flags) -> Flags:
    return np.asarray(np.logical_and.reduce(_last_first(flags)))


def some(flags: Flags) -> Flags:
    return np.asarray(np.logical_or.reduce(_last_first(flags)))


def extent(values: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value at each place of the last axis."""
    columns = _last_first(values).reshape(values.shape[-1], -1)
    return np.minimum.reduce(columns, axis=1), np.maximum.reduce(columns, axis=1)


def rank_within(groups: Indices) -> Indices:
    """For each row, how many earlier ones are of the same group."""
    order, rank = np.argsort(groups, kind="stable"), np.empty(len(groups), np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
