"""The names that axes have on disk, where letter case may not tell two entries apart."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sweep.errors import StudyError
from sweep.store.files import Files
from sweep.store.format import MARKERS, stored_name
from sweep.study.resolve import STORE_NAMES

RENAMED = "renamed_axes"
"""The root attribute with the name on disk of each axis that has another there, as JSON."""

# Each group, with the tables that write it.
GROUPS = {
    **{
        name: (name,)
        for name in ("equilibria", "lyapunov", "trajectories", "orbit_diagram", "hysteresis")
    },
    "basins": ("basins",),
    "outputs": ("outputs",),
    "hopf": ("equilibria",),
    "bifurcations": ("equilibria", "continuation"),
    **dict.fromkeys(("branches", "regions"), ("continuation",)),
    **dict.fromkeys(("samples", "sensitivity"), ("sensitivity",)),
    MARKERS: ("equations",),
}
_SHEETS = (*GROUPS, "integrate", "basin_labels", "basin_starts")
_LATER_ARRAYS = """
    t multiplicity connection undecided_reason r0 invasion line_change line_end line_ends
    line_unstable output outputs peak peak_time
    region clearance outline corner ranged equilibria stable_equilibria cycles stable_cycles
    uniform unsettled lines line line_kind frame
    pair run values quantity outcome bin base at_base deviation elasticity missing profile
    first_order first_order_low first_order_high total total_low total_high
    prcc prcc_low prcc_high probability probability_low probability_high
""".split()  # noqa: SIM905
# Windows gives no folder these names.
_DEVICES = ("con", "prn", "aux", "nul", *(f"{p}{n}" for p in ("com", "lpt") for n in range(10)))


def reserved(axes: Collection[str]) -> set[str]:
    """Every name that a store with these axes may use for something else, in lower case."""
    arrays = [stored_name(name, axes) for name in (*STORE_NAMES, *_LATER_ARRAYS)]
    markers = [f"{name}_chunk" for name in _SHEETS]
    return {name.casefold() for name in (*arrays, *_SHEETS, *markers, *_DEVICES)}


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
    location: str, axes: Sequence[str], renamed: Mapping[str, str], tables: Collection[str]
) -> None:
    """Refuse to go on in a store that has not renamed an axis which would be overwritten."""
    clashing = [axis for axis in escaped(axes) if axis not in renamed]
    if clashing and not Files(location).is_file(f"{location}/ZARR.JSON"):  # case counts here
        clashing = [axis for axis in clashing if {*GROUPS.get(axis, ())} & {*tables}]
    if clashing:
        raise StudyError(
            f"an earlier sweep stored the axis '{clashing[0]}' under a name that this disk cannot "
            "tell from another in these results. They are left as they are. Choose another "
            "folder with --out, or replace them with --overwrite.",
            file=location,
        )
