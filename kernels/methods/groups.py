"""The work memory, [group, row, lane], as traced code sees it, and loops over its rows.

A short loop is written out. A long one stays a loop, so that code does not grow with the model.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from kernels.simd.tracing import INT32, INT64, Traced, current_builder, traced
from kernels.table import WIDTH

_WRITTEN_OUT = 6  # turns of a loop


@dataclass(frozen=True)
class Row:
    """The number of a row, where that is known only as the code runs."""

    first: Any
    offset: int = 0

    def __add__(self, more: "Row | int") -> "Row":
        if isinstance(more, Row):
            return Row(current_builder().add(self.first, more.first), self.offset + more.offset)
        return Row(self.first, self.offset + more)

    __radd__ = __add__


Index = Row | int


def computed(index: Index) -> Any:
    """As a value in the machine code."""
    if isinstance(index, Row):
        return current_builder().add(index.first, INT64(index.offset))
    return INT64(index)


def repeated(first: int, stride: int, count: int) -> Iterator[Row]:
    """A loop in the machine code, over rows that are ``stride`` apart."""
    builder = current_builder()
    with cgutils.for_range(builder, INT64(count)) as loop:
        yield Row(builder.mul(loop.index, INT64(stride)), first)


def span(first: Index, end: Index, short: bool = False) -> Iterator[Index]:
    """Like `range`. It is written out if it is known to be ``short``."""
    if isinstance(first, int) and isinstance(end, int) and (short or end - first <= _WRITTEN_OUT):
        yield from range(first, end)
        return
    ends = computed(first), computed(end)
    with cgutils.for_range_slice(current_builder(), *ends, INT64(1)) as (index, _):
        yield Row(index)


class Numbers:
    """A list of whole numbers that the machine code can look things up in."""

    def __init__(self, values: Sequence[int]) -> None:
        self._values, self._stored = values, None

    def __getitem__(self, index: Index) -> Index:
        if isinstance(index, int):
            return self._values[index]
        builder = current_builder()
        if self._stored is None:
            data = cgutils.make_bytearray(np.array([*self._values, 0], np.int32).tobytes())
            name = builder.module.get_unique_name("numbers")
            self._stored = cgutils.global_constant(builder.module, name, data)
            self._stored.align = 4  # type: ignore[attr-defined]
        start = builder.bitcast(self._stored, INT32.as_pointer())
        return Row(builder.sext(builder.load(builder.gep(start, [computed(index)])), INT64))


def each(lines: Sequence[Sequence[int]], short: bool = False) -> Iterator[Sequence[Index]]:
    """A loop over the lines of a table."""
    columns = [Numbers(column) for column in zip(*lines, strict=True)]
    for k in span(0, len(lines), short):
        yield [column[k] for column in columns]


def fold(indices: Sequence[int], step: Callable[..., Sequence[Any]], *totals: Any) -> Sequence[Any]:
    """A loop that carries packs: ``step(index, *totals)`` gives the next totals."""
    if len(indices) <= _WRITTEN_OUT:
        for index in indices:
            totals = tuple(step(index, *totals))
        return totals
    builder = current_builder()
    cells = [cgutils.alloca_once_value(builder, traced(total).vector) for total in totals]
    for (index,) in each([[index] for index in indices]):  # type: ignore[assignment]
        found = step(index, *(Traced(builder.load(cell)) for cell in cells))
        for total, cell in zip(found, cells, strict=True):
            builder.store(traced(total).vector, cell)
    return [Traced(builder.load(cell)) for cell in cells]


@contextmanager
def if_any(mask: Traced) -> Iterator[None]:
    """Code that is skipped where no lane of the group needs it."""
    builder = current_builder()
    bits = builder.bitcast(mask.vector, ir.IntType(WIDTH))
    with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(0))):
        yield


def while_any(mask: Callable[[], Traced]) -> Iterator[None]:
    """A loop in the machine code, for as long as some lane of the group needs it."""
    builder = current_builder()
    test = builder.append_basic_block()
    builder.branch(test)
    builder.position_at_end(test)
    with if_any(mask()):
        yield
        builder.branch(test)


class _WholeStore(ir.StoreInstr):
    """LLVM would turn it into a masked store, which is very slow on AMD's AVX2."""

    def descr(self, buffer: list[str]) -> None:
        super().descr(buffer)
        buffer[-1] = buffer[-1].replace("store ", "store volatile ", 1)


class Group:
    """The rows of one group. ``w[row]`` is a pack, and ``w[row, count]`` a sequence of them."""

    def __init__(self, memory: Any) -> None:
        self._memory = memory

    def _address(self, row: Index) -> Any:
        builder, memory = current_builder(), self._memory
        if isinstance(row, Row):
            memory, row = builder.gep(memory, [row.first]), row.offset
        return builder.gep(memory, [INT64(row)])

    def call(self, name: str, *rows: Index) -> None:
        Groups(self._memory, INT64(1), 0).call(name, *rows)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, tuple):
            return _Rows(self, *row)
        return Traced(current_builder().load(self._address(row), align=8))

    def __setitem__(self, row: Index, value: Any) -> None:
        """Several packs go to the rows from ``row`` on."""
        for i, pack in enumerate(value if isinstance(value, Iterable) else [value]):
            vector = traced(pack).vector
            stored = current_builder().store(vector, self._address(row + i), align=8)
            if isinstance(vector, ir.SelectInstr):
                stored.__class__ = _WholeStore


@dataclass(frozen=True)
class _Rows(Sequence[Any]):
    """Each is read when it is asked for."""

    group: Group
    first: Index
    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, i: Any) -> Any:
        return self.group[self.first + range(self.size)[i]]


def weighted(w: Group, weights: Sequence[float], rows: Sequence[Index]) -> Any:
    """The sum of these rows, each times its weight."""
    pairs = zip(weights, rows, strict=False)
    terms = (w[row] if k == 1 else float(k) * w[row] for k, row in pairs if k)
    return functools.reduce(operator.add, terms)


@dataclass(frozen=True)
class Groups:
    """Iterating over this writes a loop over the groups."""

    memory: Any
    count: Any
    rows: int

    def __iter__(self) -> Iterator[Group]:
        builder = current_builder()
        with cgutils.for_range(builder, self.count) as loop:
            yield Group(builder.gep(self.memory, [builder.mul(loop.index, INT64(self.rows))]))

    def call(self, name: str, *rows: Index) -> None:
        """Run another routine of the same module on these groups."""
        builder = current_builder()
        builder.call(builder.module.globals[name], [self.memory, self.count, *map(computed, rows)])
