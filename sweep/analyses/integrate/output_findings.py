"""The findings of [outputs]: their values, and where on the grid each is largest."""

from collections.abc import Iterator

import numpy as np

from sweep.analyses.integrate.output_values import output_values
from sweep.errors import listed
from sweep.flags import OPEN
from sweep.report.blocks import Block, Section, counted, number, shortened, span
from sweep.results.view import View

_OF_ONE_CELL = ("minimum", "maximum", "mean", "final", "peak", "peak_time")


def sections(view: View) -> Iterator[Section]:
    names = list(view.study["outputs"])
    swept = view.dimensions(view.data("outputs"))
    blocks, model = (
        list((_over_the_grid if swept else _in_one_cell)(view, names)),
        view.whole.model_and_grid[0],
    )
    if timed := [x for x in names if "t" in model.inputs([model.outputs[x]])]:
        blocks.append(
            f"Of an output with t ({listed(timed)}), the minimum, maximum and mean are given only "
            "if it repeats with the attractor. If it does not, its peak and final value need t_end."
        )
    if using := [x for x in names if model.inputs([model.outputs[x]]) & {*view.counters}]:
        blocks.append(
            f"Of an output with a counter ({listed(using)}), the minimum, maximum and mean are "
            "given only if that has a limit. If it has none, its peak and final value need t_end."
        )
    yield Section("Outputs", blocks)


def _in_one_cell(view: View, names: list[str]) -> Iterator[Block]:
    values = [[output_values(view, x, s).values.item() for s in _OF_ONE_CELL] for x in names]
    rows = [[x, *map(number, row)] for x, row in zip(names, values, strict=True)]
    yield shortened(["output", *(s.replace("_", " ") for s in _OF_ONE_CELL)], rows)
    if np.isinf(values).any():
        yield "A peak whose time is inf is only approached."
    if view.data()["regime"].values.item() in OPEN:
        yield "The cell is not decided, so only the peak and the final value are given."


def _over_the_grid(view: View, names: list[str]) -> Iterator[Block]:
    rows = []
    for name, statistic in ((x, s) for x in names for s in ("mean", "peak")):
        low, high, place, missing = np.inf, -np.inf, {}, 0
        for values in view.slabs(output_values(view, name, statistic)):
            missing += int(values.isnull().sum())
            low = np.fmin(low, np.fmin.reduce(values.values, axis=None))
            if values.max() > high:
                top = values[np.unravel_index(np.nanargmax(values.values), values.shape)]
                high, place = float(top), {k: float(top[k]) for k in view.dimensions(values)}
        extent = span(low, high) if high >= low else "none"
        rows.append([f"{statistic} {name}", extent, view.where(place), counted(missing, "cell")])
    yield shortened(["", "values", "largest at", "no value in"], rows)
