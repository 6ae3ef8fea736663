"""Stores of earlier formats, brought up to date in memory. Nothing else knows of those formats.

No stored value changes: what a format lacks is added, with the value that stands for "none".
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from sweep.flags import Obstacle
from sweep.store.format import FORMAT_VERSION, stored_name, study_in

# What earlier formats lack, by group: the array whose dimensions it has, further ones, its value.
_ADDED: dict[str, dict[str, tuple[str, dict[Any, int], Any]]] = {
    "/": dict.fromkeys(("peaks", "multiple"), ("regime", {}, np.int32(0)))
    | {"escaped": ("extinct", {}, False), "chaos_time": ("regime", {}, np.nan)},
    "/basins": {"undecided_reason": ("undecided", {}, np.int8(0))},
    "/bifurcations": {"multiplicity": ("kind", {}, np.int32(1))},
    "/hopf": {"multiplicity": ("kind", {}, np.int32(1))},
    "/branches": {
        "connection": ("stability", {}, np.int8(0)),
        "on_switch": ("stability", {}, False),
    },
    "/regions": {"on_switch": ("stability", {}, False)},
    "/equilibria": {
        "proved": ("at_infinity", {}, False),
        "obstacle": ("at_infinity", {}, np.int8(Obstacle.NOT_TRIED)),
        "invasion": ("state", {}, np.nan),
        "line_change": ("state", {}, np.nan),
        "line_ends": ("state", {"line_end": 2}, np.nan),
        "line_unstable": ("stability", {"line_end": 2}, False),
    },
}


def upgraded(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups of a store, by their paths."""
    root = groups["/"].attrs
    if root["format_version"] == FORMAT_VERSION:
        return groups
    # Format 1 sought equilibria in the whole space, not on the level set of the conserved totals.
    root["totals_fixed"] = int(root["format_version"] > 1)
    study = study_in(root)
    for path, data in groups.items():
        # By what is there: format 2 went on in stores of format 1, and kept their number.
        for name, (like, further, value) in _ADDED.get(path, {}).items():
            if like in data and (own := stored_name(name, study["sweep"])) not in data:
                sizes: dict[Any, int] = {**data[like].sizes, **further}
                values = np.broadcast_to(value, tuple(sizes.values()))
                data[own] = xr.Variable(tuple(sizes), values, encoding=data[like].encoding)
        if "box_low" in data.attrs:
            box = {"box_variables": " ".join(study["equations"]), "box_bounded": ""}
            data.attrs = box | {"search_starts": 0} | data.attrs
        if "formulas" in data.attrs:
            data.attrs["formulas"] = _with_equations(data.attrs["formulas"])
    return groups


def _with_equations(formulas: str) -> str:
    """Format 1 holds what vanishes where an equilibrium runs off to infinity, not an equation."""
    known = json.loads(formulas)
    for pole in (pole for form in known.get("equilibria", ()) for pole in form["poles"]):
        pole |= {form: f"{text} = 0" for form, text in pole.items() if "=" not in text}
    return json.dumps(known)
