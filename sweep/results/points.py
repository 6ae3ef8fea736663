"""Tables of points in parameter space."""

import numpy as np
import xarray as xr

from sweep.results.view import Slice, View


def in_slice(view: View, cut: Slice, table: xr.Dataset) -> xr.Dataset:
    """The lines of a table of points whose other parameters are those of the slice."""
    table = table.compute()
    chosen = np.ones(table["parameters"].shape[0], bool)
    for name, value in view.values(cut.held).items():
        if name in table["parameter"].values and name not in cut.shown:
            chosen &= np.isclose(table["parameters"].sel(parameter=name), value, rtol=1e-9, atol=0)
    return table.isel({table["parameters"].dims[0]: chosen})
