"""The names that axes have on disk, where letter case may not tell two entries apart."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sweep.store.format import MARKERS, stored_name
from sweep.study.registry import ANALYSES
from sweep.study.resolve import STORE_NAMES

RENAMED = "renamed_axes"
"""The root attribute with the name on disk of each axis that has another there, as JSON."""

# Windows gives no folder these names.
_DEVICES = ("con", "prn", "aux", "nul", *(f"{p}{n}" for p in ("com", "lpt") for n in range(10)))


def reserved(axes: Collection[str]) -> set[str]:
    """Every name that a store with these axes may use for something else, in lower case."""
    arrays = (*STORE_NAMES, *(name for kind in ANALYSES.values() for name in kind.arrays.split()))
    marked = [name for kind in ANALYSES.values() for name in (*kind.groups, *kind.markers.split())]
    names = (*marked, *(f"{name}_chunk" for name in marked), MARKERS, *_DEVICES)
    return {name.casefold() for name in (*names, *(stored_name(name, axes) for name in arrays))}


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
