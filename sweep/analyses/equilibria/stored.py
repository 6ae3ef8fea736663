"""Stored equilibria, as figures and findings read them."""

import xarray as xr

from sweep.results.view import View


def r0_of(view: View) -> xr.DataArray | None:
    data = view.data("equilibria")
    return view.array(data, "r0") if view.holds(data, "r0") else None


def with_switches(view: View, names: list[str]) -> xr.Dataset:
    """These arrays, and the flags ``on a switch``. The store of a smooth model has none."""
    data = view.data("equilibria")
    held = view.holds(data, "on_switch")
    on = view.array(data, "on_switch") > 0 if held else data["stability"] < 0
    return data[names].assign({"on a switch": on})
