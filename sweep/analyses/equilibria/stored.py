"""Stored equilibria, as figures and findings read them."""

import xarray as xr

from sweep.results.view import View


def r0_of(view: View) -> xr.DataArray | None:
    data = view.data("equilibria")
    return view.array(data, "r0") if view.holds(data, "r0") else None
