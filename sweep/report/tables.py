"""Each group of a store as a flat table, whose columns all have different names."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.results.view import SLAB, View
from sweep.store.format import stored_name

_SPREAD = ("variable", "parameter", "mode", "lyapunov_mode", "coefficient", "end")


@dataclass(frozen=True)
class Layout:
    group: str
    rows: tuple[str, ...] = ()  # the dimensions that make rows, besides the grid's
    spread: tuple[str, ...] = _SPREAD  # those with a column for each entry
    padded: str = ""  # the array that has no value in a row which is only padding


TABLES = {
    "grid": Layout(""),
    "equilibria": Layout("equilibria", ("equilibrium",), padded="stability"),
    "conditions": Layout("equilibria"),
    "bifurcations": Layout("bifurcations", ("point",)),
    "hopf": Layout("hopf", ("point",)),
    "branches": Layout("branches", ("branch", "node"), padded="stability"),
    "regions": Layout("regions", ("region",), ("parameter",)),
    "basins": Layout("basins", ("attractor",), padded="kind"),
    "outputs": Layout("outputs", ("output",)),
    "trajectories": Layout("trajectories", ("t",), ("variable", "output")),
    "orbit_diagram": Layout("orbit_diagram", ("event",), padded="state"),
    "hysteresis": Layout("hysteresis", ("direction",)),
    "lyapunov": Layout("lyapunov"),
    "sensitivity": Layout("sensitivity", ("quantity", "parameter"), ()),
    "probabilities": Layout("sensitivity", ("outcome",), ()),
    "samples": Layout("samples", ("sample", "run"), ("parameter", "quantity", "variable")),
}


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


def frames(view: View, table: str) -> Iterator[tuple[list[Column], pd.DataFrame]]:
    """The table, a slab of the grid at a time, with flags as words."""
    layout = TABLES[table]
    data = view.data(layout.group)
    if table == "samples":
        data = data.assign(parameters=_of_each_run(view, data["parameters"].compute()))
    own, spread = (
        {stored_name(name, view.axes): name for name in names}
        for names in (layout.rows, layout.spread)
    )
    flat = {*view.axes, *own, *spread}
    data = data[[name for name, array in data.items() if name != "label" and {*array.dims} <= flat]]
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


def _of_each_run(view: View, pair: xr.DataArray) -> xr.Variable:
    """Both points of a sample, and then the first with each parameter from the second."""
    both = pair.values
    mixed = np.where(np.eye(both.shape[2], dtype=bool), both[:, 1:], both[:, :1])
    dimensions = "sample", stored_name("run", view.axes), "parameter"
    return xr.Variable(dimensions, np.concatenate([both, mixed], axis=1))
