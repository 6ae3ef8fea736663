"""Each group of a store as a flat table, whose columns all have different names."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.report.blocks import Block
from sweep.results.view import SLAB, View
from sweep.store.format import stored_name
from sweep.study.registry import ANALYSES

_SPREAD = ("variable", "counter", "parameter", "mode", "lyapunov_mode", "coefficient", "end")


@dataclass(frozen=True)
class Layout:
    group: str
    rows: tuple[str, ...] = ()  # the dimensions that make rows, besides the grid's
    spread: tuple[str, ...] = _SPREAD  # those with a column for each entry
    padded: str = ""  # the array that has no value in a row which is only padding
    prepare: Callable[[View, xr.Dataset], xr.Dataset] = lambda _, data: data
    formulas: Callable[[View], list[Block]] | None = None  # in place of rows, for LaTeX alone
    hints: tuple[str, ...] | None = None  # words that suggest it in a file's name; else its name


def layouts() -> dict[str, Layout]:
    """By the names of their tables. The first is the default."""
    modules = filter(None, (kind.part("tables") for kind in ANALYSES.values()))
    return {name: layout for module in modules for name, layout in module.TABLES.items()}


class Column(NamedTuple):
    array: str  # or the dimension; "parameters" for an axis of the grid
    entry: Any = None

    @property
    def name(self) -> str:
        if self.array == "parameters":
            return str(self.entry)
        return self.array if self.entry is None else f"{self.array}_{self.entry}"


def headers(columns: list[Column]) -> list[str]:
    """Where two names clash, a parameter or else the first keeps it, and the other gains a _."""
    wanted, given = {column.name for column in columns}, dict[Column, str]()
    for column in sorted(columns, key=lambda column: column.array != "parameters"):
        taken = set(given.values())
        given[column] = (
            stored_name(column.name, taken | wanted) if column.name in taken else column.name
        )
    return [given[column] for column in columns]


def frames(view: View, layout: Layout) -> Iterator[tuple[list[Column], pd.DataFrame]]:
    """The table, a slab of the grid at a time, with flags as words."""
    data = layout.prepare(view, (view if layout.group else view.whole).data(layout.group))
    own, spread = (
        {stored_name(name, view.axes): name for name in names}
        for names in (layout.rows, layout.spread)
    )
    flat = {*view.axes, *own, *spread}
    data = data[[name for name, array in data.items() if {*array.dims} <= flat]]
    data = data[[name for name, array in data.items() if len(spread.keys() & array.dims) <= 1]]
    axes = [name for name in view.axes if name in data.dims]
    for slab in view.slabs(data, SLAB // max(math.prod(data.sizes[name] for name in own), 1)):
        rows = {name: slab.sizes[name] for name in (*axes, *own)}
        arrays = {Column("parameters", name): slab[name].variable for name in axes}
        arrays |= {Column(name): slab[stored].variable for stored, name in own.items()}
        for name, array in slab.items():
            across = next((dimension for dimension in array.dims if dimension in spread), None)
            for k, entry in enumerate(slab[across].values.tolist() if across else [None]):
                part = array.variable.isel({across: k} if across else {})
                arrays[Column(str(name).rstrip("_"), entry)] = part
        columns = list(arrays)
        values = (_flat(array, rows) for array in arrays.values())
        frame = pd.DataFrame(dict(zip(headers(columns), values, strict=True)))
        if layout.padded:
            telling = frame.loc[:, [column.array == layout.padded for column in columns]]
            frame = frame[(telling.notna() & (telling != "absent")).any(axis=1)]
        yield columns, frame


def _flat(array: xr.Variable, rows: dict[str, int]) -> np.ndarray:
    values = array.set_dims(rows).values.ravel()
    if "flag_meanings" in array.attrs:
        words = pd.Series(array.attrs["flag_meanings"].split(), array.attrs["flag_values"])
        return np.asarray(words.reindex(values))
    return values
