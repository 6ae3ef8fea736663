"""The stored statistics of the outputs."""

import xarray as xr

from sweep.flags import OPEN
from sweep.results.view import View, one_of
from sweep.store.format import stored_name

_OF_ATTRACTORS = ("mean", "minimum", "maximum")
_STATISTICS = (*_OF_ATTRACTORS, "final", "peak", "peak_time")


def output_values(view: View, output: str | None, statistic: str) -> xr.DataArray:
    """NaN where it is of an attractor that the cell has not reached."""
    data = view.data("outputs")
    values = view.array(data, one_of(statistic, list(_STATISTICS), "a statistic"))
    chosen = one_of(output, list(view.study["outputs"]), "an output")
    values = values.sel({stored_name("output", view.axes): chosen})
    if statistic not in _OF_ATTRACTORS:
        return values
    return values.where(~view.data()["regime"].isin([int(regime) for regime in OPEN]))
