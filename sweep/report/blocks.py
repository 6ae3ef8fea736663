"""The parts that findings are made of. The terminal and the report each show them their own way."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.errors import listed
from sweep.results.view import Slice, View

MOST_ROWS = 12
_BRIEF_ROWS = 6
_LISTED_CELLS = 4


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Formula:
    latex: str
    text: str = ""  # for the terminal, which leaves the formula out if there is none


Block = str | Table | Formula


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    gist: Sequence[Block] | None = None  # what a summary shows; by default, all


def number(value: complex, digits: int = 6) -> str:
    if value != value:
        return "none"
    if value.imag == 0:
        return f"{value.real + 0.0:.{digits}g}"
    sign = "-" if value.imag < 0 else "+"
    return f"{number(value.real, digits)} {sign} {abs(value.imag):.{digits}g}i"


def span(low: float, high: float, digits: int = 6) -> str:
    first, last = number(low, digits), number(high, digits)
    return first if first == last else f"{first} to {last}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def share(count: float, total: float = 1.0) -> str:
    if 0.999 * total < count < total:
        return ">99.9%"
    return "<0.1%" if 0 < count < total / 1000 else f"{count / total:.1%}"


def point(view: View, values: Iterable[float]) -> str:
    """A state, each value with its variable's name."""
    pairs = zip(view.variables, values, strict=True)
    return listed(f"{view.called(name)} = {number(value)}" for name, value in pairs)


def vector(values: Iterable[complex]) -> str:
    shown = [number(value) for value in values]
    return f"({', '.join(shown[:8])}{', ...' * (len(shown) > 8)})"


def listed_cells(view: View, data: xr.Dataset | xr.DataArray) -> list[Slice]:
    """The cells that get a table of their own: each of a few, or else a typical one."""
    swept, typical = view.dimensions(data), view.slice(data, 0)
    if len(swept) == 1 and data.sizes[swept[0]] <= _LISTED_CELLS:
        return [
            Slice((), {**typical.held, swept[0]: value}) for value in data[swept[0]].values.tolist()
        ]
    return [typical]


def tally(view: View, flags: xr.DataArray) -> Counter[int]:
    """How often each value of an array of flags occurs on the whole grid."""
    counts: Counter[int] = Counter()
    for slab in view.slabs(flags):
        counts.update(dict(enumerate(np.bincount(slab.values.ravel()).tolist())))
    return +counts


def in_brief(sections: Sequence[Section]) -> list[Section]:
    """The few findings that matter, and every warning."""
    found = []
    for section in sections:
        blocks = section.blocks if section.gist is None else section.gist
        if blocks := [_few_rows(block) if isinstance(block, Table) else block for block in blocks]:
            found.append(Section(section.title, blocks))
    return found


def _few_rows(table: Table) -> Table:
    if len(table.rows) <= _BRIEF_ROWS + 1:
        return table
    last = ["and more", *[""] * (len(table.header) - 1)]
    return Table(table.header, [*table.rows[:_BRIEF_ROWS], last])


def shortened(header: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS) -> Table:
    """A table that says how many rows it leaves out."""
    if len(rows) <= most + 1:
        return Table(header, rows)
    return Table(
        header, [*rows[:most], [f"and {len(rows) - most:,} more", *[""] * (len(header) - 1)]]
    )
