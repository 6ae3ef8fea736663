"""What [sensitivity] exports."""

import numpy as np
import xarray as xr

from sweep.report.tables import Layout
from sweep.results.view import View
from sweep.store.format import stored_name


def _of_each_run(view: View, data: xr.Dataset) -> xr.Dataset:
    """Both points of a sample, and then the first with each parameter from the second."""
    both = data["parameters"].values
    mixed = np.where(np.eye(both.shape[2], dtype=bool), both[:, 1:], both[:, :1])
    dimensions = "sample", stored_name("run", view.axes), "parameter"
    return data.assign(parameters=(dimensions, np.concatenate([both, mixed], axis=1)))


TABLES = {
    "sensitivity": Layout("sensitivity", ("quantity", "parameter"), ()),
    "probabilities": Layout("sensitivity", ("outcome",), ()),
    "samples": Layout(
        "samples", ("sample", "run"), ("parameter", "quantity", "variable"), prepare=_of_each_run
    ),
}
