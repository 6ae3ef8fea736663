"""The names that axes have on disk, where letter case may not tell two entries apart."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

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


def _listed(names: Mapping[str, str]) -> list[str]:
    return " ".join(names.values()).split()


def reserved(axes: Collection[str]) -> set[str]:
    """Every name that a store with these axes may use for something else, in lower case."""
    arrays = [stored_name(name, axes) for name in (*STORE_NAMES, *_listed(LATER_ARRAYS))]
    sheets = (*_listed(GROUPS), *_OTHER_SHEETS)
    names = (*arrays, *sheets, *(f"{name}_chunk" for name in sheets), MARKERS, *_DEVICES)
    return {name.casefold() for name in names}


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
