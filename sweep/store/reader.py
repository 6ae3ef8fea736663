"""Opening a store as xarray data."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweep.store.backend import zarr_store
from sweep.store.format import MARKERS
from sweep.store.output import Output


def read(output: Output, chunks: dict[str, int] | None = None) -> xr.DataTree:
    """The results, read on demand; with ``chunks={}``, as dask arrays."""
    store: Any = zarr_store(output.data, read_only=True)
    options: dict[str, Any] = {"engine": "zarr", "chunks": chunks, "zarr_format": 3, "cache": False}
    try:
        tree = xr.open_datatree(store, consolidated=True, **options)
    except ValueError:  # a run was killed before it could consolidate
        tree = xr.open_datatree(store, consolidated=False, **options)
    return tree.drop_nodes(MARKERS, errors="ignore")


def open(directory: str | os.PathLike[str]) -> xr.DataTree:  # noqa: A001
    """Open the results of a run lazily, as dask arrays.

    Parameters
    ----------
    directory
        The folder or URL that the run wrote to, or its ``data.zarr``.

    Warns
    -----
    UserWarning
        If the run has not finished. Cells that it has not reached are ``pending``.
    """
    results = read(Output.existing(directory), chunks={})
    if not results.attrs["complete"]:
        warnings.warn(
            f"{directory} is incomplete: some results are pending. Run the study again to finish.",
            stacklevel=2,
        )
    return results


def study_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The resolved study in a store's root attributes."""
    return dict(json.loads(attributes["study"]))
