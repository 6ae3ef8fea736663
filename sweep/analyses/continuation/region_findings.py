"""The regions of a parameter plane: a table, and a map on which to choose one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweep.analyses.continuation.regions import regions
from sweep.errors import listed
from sweep.report.blocks import Section, Table, counted, number
from sweep.results.view import View

_SIDE = 1000


def sections(view: View) -> Iterator[Section]:
    names, found = list(view.study["continuation"]["ranges"]), regions(view)
    rows = [
        [
            str(region.number),
            *(number(region.parameters[name]) for name in names),
            region.attractors,
            "; ".join(filter(None, (region.others, region.remarks))),
        ]
        for region in found
    ]
    gist = f"The curves cut the plane into {counted(len(rows), 'region')}."
    if doubtful := [str(region.number) for region in found if not region.uniform]:
        gist += f" Some border is missing in {listed(doubtful)}."
    table = Table(["", *map(view.called, names), "holds", "and"], rows)
    yield Section("Regions", [table], [gist, Table(table.header[:4], [row[:4] for row in rows])])


def chooser(view: View, portraits: Sequence[bytes]) -> dict[str, Any] | None:
    """What the page needs to show the portrait of a chosen region."""
    if not portraits:
        return None
    ranges, found, items = view.study["continuation"]["ranges"], regions(view), []
    low, high = np.array(list(ranges.values())).T

    def drawn(places: Any) -> np.ndarray:
        return np.asarray([0, _SIDE] + (places - low) / (high - low) * [_SIDE, -_SIDE]).round(2)

    for region, picture in zip(found, portraits, strict=True):
        held = {name: region.parameters[name] for name in ranges}
        rings = (" ".join(map(str, drawn(ring).flat)) for ring in region.rings)
        items.append(
            {
                "region": region,
                "path": "".join(f"M{ring}Z" for ring in rings),
                "place": drawn(np.array(list(held.values()))).tolist(),
                "where": view.where(held),
                "tint": region.tint,
                "picture": picture,
            }
        )
    axes = [[view.called(name), *map(number, ends)] for name, ends in ranges.items()]
    return {"side": _SIDE, "axes": axes, "regions": items}
