"""Tables of points in parameter space."""

import numpy as np
import xarray as xr

from sweep.flags import Connection
from sweep.results.view import Slice, View

NAMES = {
    "fold": ("LP", "fold"),
    "hopf": ("H", "Hopf"),
    "branch": ("BP", "branch point"),
    "border": ("B", "border"),
    "two_fold": ("TF", "two-fold"),
    "cycle_fold": ("LPC", "fold of cycles"),
    "cycle_branch": ("BPC", "branch point of cycles"),
    "period_doubling": ("PD", "period doubling"),
    "torus": ("NS", "torus"),
    "grazing": ("G", "grazing"),
    "infinite_period": ("∞", "infinite period"),
    "cusp": ("CP", "cusp"),
    "bogdanov_takens": ("BT", "Bogdanov-Takens"),
    "bautin": ("GH", "Bautin"),
    "zero_hopf": ("ZH", "zero-Hopf"),
    "double_hopf": ("HH", "double Hopf"),
    "fold_branch": ("LP-BP", "fold on a branch point"),
}
"""Each kind of special point: its usual short label, and its name."""
CONNECTIONS: dict[int, str] = {
    Connection.HOMOCLINIC: "homoclinic",
    Connection.HETEROCLINIC: "heteroclinic",
    Connection.SADDLE_NODE: "saddle-node on the cycle",
}
CYCLE_POINTS = tuple(NAMES)[5:11]
CURVE_POINTS = tuple(NAMES)[11:]


def in_slice(view: View, cut: Slice, table: xr.Dataset) -> xr.Dataset:
    """The lines of a table of points whose other parameters are those of the slice."""
    table = table.compute()
    chosen = np.ones(table["parameters"].shape[0], bool)
    for name, value in view.values(cut.held).items():
        if name in table["parameter"].values and name not in cut.shown:
            chosen &= np.isclose(table["parameters"].sel(parameter=name), value, rtol=1e-9, atol=0)
    return table.isel({table["parameters"].dims[0]: chosen})
