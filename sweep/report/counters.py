"""The counters of a model: what each tends to, or how fast it grows."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.errors import listed
from sweep.report.blocks import Block, Section, counted, number, shortened, span
from sweep.results.view import View
from sweep.store.format import stored_name

STATISTICS = ("limit", "growth_rate")


def counter_values(view: View, name: str, statistic: str) -> xr.DataArray:
    """The limit where it is finite, or the rate where it is not."""
    place = {stored_name("counter", view.axes): name}
    limit, rate = (view.array(view.data(), each).sel(place) for each in STATISTICS)
    finite = abs(limit) < np.inf
    return limit.where(finite) if statistic == "limit" else rate.where(~finite)


def sections(view: View) -> Iterator[Section]:
    if not view.counters:
        return
    one, names = len(view.counters) == 1, listed(map(view.called, view.counters))
    blocks: list[Block] = [
        f"{'Nothing reads' if one else 'At most other counters read'} {names}, so verdicts, "
        f"equilibria and attractors are those of the other variables."
    ]
    if not view.has():
        blocks.append(
            f"[integrate] gives {'its' if one else 'each one its'} limit or rate of growth."
        )
    elif view.dimensions(view.data()):
        header = ["counter", "limit", "in", "else its mean rate", "in"]
        blocks.append(shortened(header, [_over_the_grid(view, name) for name in view.counters]))
    else:
        rows = [[view.called(name), _in_one_cell(view, name)] for name in view.counters]
        blocks.append(shortened(["counter", "in the long run"], rows))
    yield Section("Counters", blocks)


def _in_one_cell(view: View, name: str) -> str:
    cell = view.whole.data().sel({"variable": name, stored_name("counter", view.axes): name})
    limit, rate, low, high = (
        view.array(cell, each).values.item() for each in (*STATISTICS, "minimum", "maximum")
    )
    if np.isfinite(limit):
        return f"tends to {number(limit)}"
    if low < high:
        return f"swings from {span(low, high)}"
    if np.isinf(limit):
        verb = "grows" if limit > 0 else "falls"
        if rate and np.isfinite(rate):
            return f"{verb} at a mean rate of {number(abs(rate))}"
        return f"{verb} without bound, ever {'faster' if rate else 'more slowly'}"
    return "not known" if np.isnan(rate) else f"has a mean rate of about {number(rate, 2)}"


def _over_the_grid(view: View, name: str) -> list[str]:
    row = [view.called(name)]
    for statistic in STATISTICS:
        low, high, count = np.inf, -np.inf, 0
        for slab in view.slabs(counter_values(view, name, statistic)):
            known = slab.values[~np.isnan(slab.values)]
            low, high, count = known.min(initial=low), known.max(initial=high), count + len(known)
        row += [span(low, high) if count else "", counted(count, "cell")]
    return row
