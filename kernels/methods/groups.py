"""The work memory, [group, row, lane], as traced code sees it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core import cgutils

from kernels.simd.memory import row_address
from kernels.simd.tracing import INT64, WIDTH, Traced, current_builder, traced


@dataclass(frozen=True)
class Row:
    """The number of a row, where that is known only as the code runs."""

    first: Any
    offset: int = 0

    def __add__(self, more: int) -> "Row":
        return Row(self.first, self.offset + more)


def repeated(first: int, stride: int, count: int) -> Iterator[Row]:
    """A loop in the machine code, over rows that are ``stride`` apart."""
    builder = current_builder()
    with cgutils.for_range(builder, INT64(count)) as loop:
        yield Row(builder.mul(loop.index, INT64(stride)), first)


class Group:
    """The rows of one group. ``w[row]`` is a pack, and ``w[row, count]`` an array of them."""

    def __init__(self, memory: Any) -> None:
        self._memory = memory

    def _address(self, row: Row | int) -> Any:
        builder, memory = current_builder(), self._memory
        if isinstance(row, Row):
            memory, row = row_address(builder, memory, row.first), row.offset
        return row_address(builder, memory, INT64(row))

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, tuple):
            return np.array([self[row[0] + i] for i in range(row[1])], object)
        return Traced(current_builder().load(self._address(row), align=8))

    def __setitem__(self, row: Row | int, value: Any) -> None:
        """Several packs go to the rows from ``row`` on."""
        for i, pack in enumerate(value if isinstance(value, Sequence | np.ndarray) else [value]):
            current_builder().store(traced(pack).vector, self._address(row + i), align=8)


@dataclass(frozen=True)
class Groups:
    """Iterating over this writes a loop over the groups."""

    memory: Any
    count: Any
    rows: int

    def __iter__(self) -> Iterator[Group]:
        builder = current_builder()
        with cgutils.for_range(builder, self.count) as loop:
            yield Group(
                builder.gep(self.memory, [builder.mul(loop.index, INT64(self.rows * WIDTH))])
            )
