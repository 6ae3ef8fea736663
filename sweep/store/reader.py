"""Opening a store as xarray data."""

import os
import uuid
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from zarr.errors import ZarrUserWarning

from sweep.errors import RunError
from sweep.store.backend import DAMAGE
from sweep.store.chunks import is_blank
from sweep.store.format import MARKERS, stored_name, study_in
from sweep.store.losses import Guarded, lost
from sweep.store.names import RENAMED, renamed_in
from sweep.store.output import Output
from sweep.store.upgrade import upgraded
from sweep.study.grid import read_axis


def read(output: Output, dask: bool = False) -> xr.DataTree:
    """The results, read on demand; with ``dask``, as dask arrays."""
    complete = bool((output.attributes() or {}).get("complete"))
    store: Any = Guarded(output.data, complete)
    groups = _groups(store)
    for array_group, markers in groups.pop(f"/{MARKERS}", xr.Dataset()).items():
        store.guard(array_group, markers.attrs)
    own = {there: name for name, there in renamed_in(groups["/"].attrs).items()}
    groups["/"].attrs.pop(RENAMED, None)
    groups = {path: _with_plain_text(_renamed(data, own)) for path, data in groups.items()}
    groups = upgraded(groups)
    if complete:
        _check_coordinates(output.data, groups)
    if dask:
        groups = {path: _chunked(data) for path, data in groups.items()}
    return xr.DataTree.from_dict(
        {stored_name(path.strip("/"), own.values()) or "/": data for path, data in groups.items()}
    )


def _groups(store: Any) -> dict[str, xr.Dataset]:
    options: dict[str, Any] = {"engine": "zarr", "chunks": None, "zarr_format": 3, "cache": False}
    with suppress(ValueError):  # only a run that has ended leaves its metadata consolidated
        return xr.open_groups(store, consolidated=True, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZarrUserWarning)  # of files that are half written
        groups = xr.open_groups(store, consolidated=False, **options)
    # An array group's markers are made last. Without them, some of its arrays may be missing.
    markers = groups.pop(f"/{MARKERS}", xr.Dataset())
    whole = {f"/{path}" for array_group in markers.values() for path in array_group.attrs["arrays"]}
    for path, data in list(groups.items()):
        groups[path] = data.drop_vars([k for k in data if f"{path.rstrip('/')}/{k}" not in whole])
    return {k: data for k, data in groups.items() if data or k == "/"} | {f"/{MARKERS}": markers}


def _renamed(data: xr.Dataset, own: Mapping[str, str]) -> xr.Dataset:
    """With the axes under the names that the study gives them."""
    data = data.rename({there: name for there, name in own.items() if there in data.dims})
    for array in data.variables.values():
        if sizes := array.encoding.get("preferred_chunks"):
            array.encoding["preferred_chunks"] = {own.get(k, k): v for k, v in sizes.items()}
    return data


def _with_plain_text(data: xr.Dataset) -> xr.Dataset:
    """Text is read at once, as `str`: xarray cannot mask numpy's StringDType, nor drop by dask."""
    for name, array in list(data.variables.items()):
        if array.dtype.kind == "T":
            with suppress(*DAMAGE):  # it is raised when the array is used; the others still open
                text = np.array(array.values.tolist(), str).reshape(array.shape)
                data[name] = xr.Variable(array.dims, text, array.attrs)
    return data


def _chunked(data: xr.Dataset) -> xr.Dataset:
    """`xr.open_groups` would give arrays of one name in different groups the same dask keys."""
    for name, array in list(data.items()):
        if array.dtype.kind != "U":
            chunks = array.encoding.get("preferred_chunks", {})
            data[name] = array.variable.chunk(chunks, name=f"{name}-{uuid.uuid4().hex}")
    return data


def _check_coordinates(location: str, groups: Mapping[str, xr.Dataset]) -> None:
    study = study_in(groups["/"].attrs)
    axes = [read_axis(name, name in study["equations"], v) for name, v in study["sweep"].items()]
    for path, data in groups.items():
        for name, coordinate in data.coords.items():
            if is_blank(coordinate.values):
                raise lost(location, f"the coordinate {path.rstrip('/')}/{name}")
        for axis in axes:
            if axis.dimension in data.dims and not np.allclose(
                np.sort(data[axis.dimension].values), np.sort(axis.values()), rtol=1e-12, atol=0
            ):
                raise RunError(
                    f"{location}: the stored values of {axis.dimension} are not its study's. "
                    "They were lost, or replaced on a disk that ignores letter case. Run the "
                    "study again."
                )


def open(directory: str | os.PathLike[str]) -> xr.DataTree:  # noqa: A001
    """Open the results of a run lazily, as dask arrays.

    Parameters
    ----------
    directory
        The folder or URL that the run wrote to, or its ``data.zarr``.

    Raises
    ------
    RunError
        When values are used whose files have been lost.

    Warns
    -----
    UserWarning
        If the run has not finished. Cells that it has not reached are ``pending``.
    """
    results = read(Output.existing(directory), dask=True)
    if not results.attrs["complete"]:
        warnings.warn(
            f"{directory} is incomplete: some results are pending. Run the study again to finish.",
            stacklevel=2,
        )
    return results
