"""The names that axes have on disk, where letter case may not tell two entries apart."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep.errors import StudyError
from sweep.store.format import MARKERS, stored_name
from sweep.study.resolve import STORE_NAMES

RENAMED = "renamed_axes"
"""The root attribute with the name on disk of each axis that has another there, as JSON."""

# What each table writes. A test derives these from the analyses, whose import takes a second.
GROUPS = {
    "integrate": "outputs",
    "equilibria": "equilibria hopf bifurcations",
    "lyapunov": "lyapunov",
    "trajectories": "trajectories",
    "orbit_diagram": "orbit_diagram",
    "hysteresis": "hysteresis",
    "basins": "basins",
    "continuation": "branches bifurcations regions",
    "sensitivity": "samples sensitivity",
}
# Arrays and dimensions, besides the STORE_NAMES of format 1.
LATER_ARRAYS = {
    "integrate": "multiple output peak peak_time peaks",
    "equilibria": "invasion line_change line_end line_ends line_unstable multiplicity r0",
    "trajectories": "output outputs t",
    "basins": "undecided_reason",
    "continuation": """
        clearance connection corner cycles equilibria frame line line_kind lines multiplicity
        outline ranged region stable_cycles stable_equilibria uniform unsettled""",
    "sensitivity": """
        at_base base bin deviation elasticity first_order first_order_high first_order_low missing
        outcome pair prcc prcc_high prcc_low probability probability_high probability_low profile
        quantity run total total_high total_low values""",
}
# Those that are not named after a group.
_OTHER_SHEETS = ("integrate", "basin_labels", "basin_starts", "series_of_outputs")
# Windows gives no folder these names.
_DEVICES = ("con", "prn", "aux", "nul", *(f"{p}{n}" for p in ("com", "lpt") for n in range(10)))


def _listed(names: Mapping[str, str], tables: Iterable[str]) -> list[str]:
    return [name for table in tables for name in names.get(table, "").split()]


def _entries(tables: Collection[str], axes: Collection[str]) -> set[str]:
    """The folders that these tables may make, in lower case."""
    arrays = [stored_name(name, axes) for name in (*STORE_NAMES, *_listed(LATER_ARRAYS, tables))]
    return {name.casefold() for name in (*arrays, *_listed(GROUPS, tables), MARKERS)}


def reserved(axes: Collection[str]) -> set[str]:
    """Every name that a store with these axes may use for something else, in lower case."""
    sheets = (*_listed(GROUPS, GROUPS), *_OTHER_SHEETS)
    return _entries(GROUPS, axes) | {*sheets, *(f"{name}_chunk" for name in sheets), *_DEVICES}


def escaped(axes: Sequence[str]) -> dict[str, str]:
    """A name on disk for each axis that cannot have its own. Of K and k, the first keeps it."""
    taken, own, renamed = reserved(axes), {axis.casefold() for axis in axes}, {}
    for axis in axes:
        name = axis
        while name.casefold() in (taken if name == axis else taken | own):
            name = renamed[axis] = f"swept_{name}"
        taken.add(name.casefold())
    return renamed


def renamed_in(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return dict(json.loads(attributes.get(RENAMED, "{}")))


def check_fit(
    location: str, axes: Sequence[str], attributes: Mapping[str, Any], tables: Collection[str]
) -> None:
    """Refuse to go on in a store that has not renamed an axis which would be overwritten."""
    renamed, to_do = renamed_in(attributes), {*tables} - {*attributes.get("finished", "").split()}
    kept = [axis for axis in axes if axis not in renamed]
    clashing = [axis for axis in kept if axis in (*_listed(GROUPS, to_do), MARKERS)]
    if Path(location, "ZARR.JSON").is_file():  # the disk ignores case
        taken = _entries(to_do, axes) if to_do else set()
        for axis in kept:
            clashing += [axis] * (axis.casefold() in taken)
            taken.add(axis.casefold())
    if clashing:
        raise StudyError(
            f"an earlier sweep stored the axis '{clashing[0]}' under a name that this disk cannot "
            "tell from another in these results. They are left as they are. Choose another "
            "folder with --out, or replace them with --overwrite.",
            file=location,
        )
