"""Creating the groups and arrays of a store. Each step can be repeated after a crash."""

import functools
import json
import warnings
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.errors import ZarrUserWarning

from sweep.store.backend import DAMAGE, flush_all, zarr_store
from sweep.store.chunks import open_array
from sweep.store.files import Files
from sweep.store.format import FORMAT_VERSION, MARKERS, Array, ArrayGroup, stored_name
from sweep.store.names import RENAMED

_PACKAGES = ("ode-sweep", "numpy", "numba", "sympy", "scipy", "dask", "xarray", "zarr")


def _group(location: str, path: str = "") -> zarr.Group:
    return zarr.open_group(
        zarr_store(location), path=path, mode="a", zarr_format=3, use_consolidated=False
    )


@functools.cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def begin(
    location: str,
    study: Mapping[str, Any],
    finished: Iterable[str],
    inputs: Mapping[str, str],
    renamed: Mapping[str, str],
) -> None:
    """Create the store or reopen it, and mark all but the ``finished`` analyses as incomplete."""
    attributes = {
        "title": study["title"],
        # As text: order matters in it, and NetCDF takes no nested attributes.
        "study": json.dumps(study),
        "finished": " ".join(finished),
        "inputs": json.dumps(inputs, sort_keys=True),
        "complete": 0,
        "totals_fixed": 1,
    } | ({RENAMED: json.dumps(renamed)} if renamed else {})
    versions = json.dumps({package: _version(package) for package in _PACKAGES})
    root = zarr.open_group(
        zarr_store(location),
        mode="a",
        zarr_format=3,
        use_consolidated=False,
        attributes=attributes | {"format_version": FORMAT_VERSION, "versions": versions},
    )
    # This also drops the consolidated metadata, which would hide the arrays that are added.
    root.update_attributes(attributes)


def finish(location: str, finished: Iterable[str], complete: bool) -> None:
    flush_all(location)
    _group(location).update_attributes({"finished": " ".join(finished), "complete": int(complete)})
    # xarray warns unless the metadata is consolidated, and zarr warns when it is made so.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ZarrUserWarning)
        zarr.consolidate_metadata(zarr_store(location), zarr_format=3)


def abandon(location: str) -> None:
    """Before a store is cleared: whatever a crash leaves of it must not pass for complete."""
    _group(location).update_attributes({"finished": "", "complete": 0})


def attributes(location: str, path: str) -> dict[str, Any]:
    """Of a group; none if it is not there."""
    try:
        return dict(json.loads(Files(location).read(f"{location}/{path}/zarr.json"))["attributes"])
    except DAMAGE:
        return {}


def owner_of(location: str, array_group: str) -> str | None:
    return attributes(location, f"{MARKERS}/{array_group}").get("owner")


def annotate(location: str, path: str, attributes: Mapping[str, Any]) -> None:
    _group(location, path).update_attributes(dict(attributes))


def lay_out(location: str, array_group: ArrayGroup, owner: str) -> None:
    """Make sure that an array group's arrays, coordinates and markers exist.

    Its chunks are kept, unless they have another ``owner``: the name of what they depend on.
    """
    _group(location, MARKERS)
    if owner_of(location, array_group.name) not in (owner, None):
        Files(location).remove_all(f"{location}/{MARKERS}/{array_group.name}")
    group = _group(location, array_group.group)
    if array_group.attributes:
        group.update_attributes(dict(array_group.attributes))
    for axis in array_group.grid.axes:
        name = array_group.renamed.get(axis.dimension, axis.dimension)
        _coordinate(location, array_group.path(name), axis.values())
    for name, values in array_group.dimensions.items():
        if not isinstance(values, int):
            _coordinate(
                location, array_group.path(stored_name(name, array_group.axes)), np.asarray(values)
            )
    for array in array_group.arrays:
        trailing = array_group.trailing(array)
        shape, chunk = array_group.grid.shape + trailing, array_group.chunking.chunk + trailing
        _require(
            location,
            array_group.path_of(array),
            array,
            array_group.dimensions_of(array),
            shape,
            chunk,
        )

    facts = {
        "arrays": [array_group.path_of(array) for array in array_group.arrays],
        "owner": owner,
        "shape": list(array_group.chunking.shape),
        "chunk": list(array_group.chunking.chunk),
    }
    markers, count = Array(array_group.name, (), "int64", facts), len(array_group.chunking)
    _require(
        location,
        f"{MARKERS}/{array_group.name}",
        markers,
        (f"{array_group.name}_chunk",),
        (count,),
        (1,),
    )


def _coordinate(location: str, path: str, values: Any) -> None:
    name = path.rpartition("/")[2]
    array = Array(name, dtype="str" if values.dtype.kind == "U" else values.dtype.name)
    stored = _require(location, path, array, (name,), values.shape, values.shape)
    try:
        if np.array_equal(stored[:], values):
            return
    except DAMAGE:
        pass
    stored[:] = values


def _require(
    location: str,
    path: str,
    array: Array,
    dimensions: tuple[str, ...],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
) -> Any:
    chunk = tuple(max(size, 1) for size in chunk)
    try:
        stored = open_array(location, path, writable=True)
        if (stored.shape, stored.chunks, dict(stored.attrs)) == (shape, chunk, array.attributes):
            return stored
    except DAMAGE:
        pass
    return zarr.create_array(
        zarr_store(location),
        name=path,
        shape=shape,
        chunks=chunk,
        dtype=str if array.kind == "U" else array.dtype,
        fill_value=array.fill,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=dimensions,
        attributes=dict(array.attributes),
        # One folder for each array, so that one flush of it makes a new chunk durable.
        chunk_key_encoding={"name": "default", "separator": "."},
        zarr_format=3,
        overwrite=True,
    )
