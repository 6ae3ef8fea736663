"""The findings of [hysteresis]: where the way up and the way down differ."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.errors import listed
from sweep.flags import OPEN
from sweep.numerics.runs import runs
from sweep.report.blocks import Section, span
from sweep.results.view import Slice, View

_DIFFERENT = 0.02  # of a variable's whole range: more than two runs on one chaotic attractor differ
_ROUNDING = 1e-6  # of its size
_MOST_SPANS = 8
_MOST_LINES = 256


def sections(view: View) -> Iterator[Section]:
    data = view.data("hysteresis")
    cut = view.slice(data, 1, among=[data.attrs["along"]])
    facts = data[["regime", "minimum", "maximum"]]
    line = cut.of(facts, 1_000_000)
    differ, decided = _compared(line)
    if cut.held and not differ.any():  # show a line that has a loop, if there is one
        others = list(cut.held)
        lines = Slice((*cut.shown, *others), {}).of(facts).stack(point=others)
        for k in range(0, lines.sizes["point"], -(-lines.sizes["point"] // _MOST_LINES)):
            if _compared(lines.isel(point=k))[0].any():
                cut = Slice(cut.shown, {name: float(lines[name][k]) for name in others})
                line = cut.of(facts, 1_000_000)
                differ, decided = _compared(line)
                break
    x, name = line[cut.shown[0]].values, view.called(cut.shown[0])
    place = f"At {view.where(cut.held)}, the" if cut.held else "The"
    blocks = [
        (
            f"{place} way up and the way down reach different attractors for {name} from "
            f"{_spans(x, differ)}."
        )
        if differ.any()
        else f"{place} way up and the way down reach the same attractors."
    ]
    if not decided.all():
        blocks.append(
            f"For {name} = {_spans(x, ~decided)}, at least one of the two ways is undecided or "
            "failed: see `reason`."
        )
    yield Section("Hysteresis", blocks)


def _compared(line: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Along one line: where the two ways differ, and where both are decided."""
    ends = np.stack([line["minimum"].values, line["maximum"].values])
    extent = np.fmax.reduce(ends, axis=(0, 1, 2)) - np.fmin.reduce(ends, axis=(0, 1, 2))
    decided = np.asarray(~np.isin(line["regime"].values, OPEN).any(axis=1))
    noise = _ROUNDING * np.fmax.reduce(np.abs(ends), axis=(0, 1, 2))
    apart = (np.abs(ends[:, :, 0] - ends[:, :, 1]) > _DIFFERENT * extent + noise).any(axis=(0, 2))
    return decided & (apart | (line["regime"].values[:, 0] != line["regime"].values[:, 1])), decided


def _spans(x: np.ndarray, chosen: np.ndarray) -> str:
    found = runs(chosen)
    spans = [span(x[first], x[end - 1]) for first, end in found[:_MOST_SPANS]]
    return listed(spans + ["more"] * (len(found) > _MOST_SPANS))
