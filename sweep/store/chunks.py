"""Writing one chunk of an array group, and knowing later that it is finished and intact.

A chunk is finished when its marker holds the digest of its contents. The marker is written last.
"""

import functools
import hashlib
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.errors import RunError
from sweep.store.backend import DAMAGE, zarr_store
from sweep.store.format import MARKERS, ArrayGroup, Chunking, extent
from sweep.study.grid import Region


class Condition(Enum):
    INTACT = "intact"
    MISSING = "missing"
    DAMAGED = "damaged"


def open_array(location: str, path: str, writable: bool = False) -> Any:
    store = zarr_store(location, read_only=not writable)
    array = zarr.open_array(store, path=path, mode="r+" if writable else "r", zarr_format=3)
    # A reader that misses a file must check the digest of its whole chunk, which is slow.
    return array.with_config({"write_empty_chunks": True}) if writable else array


def _digest(blocks: Iterable[NDArray[Any]]) -> int:
    hashed = hashlib.blake2b(digest_size=7)
    for block in map(np.asarray, blocks):
        if block.dtype.kind in "UTO":
            hashed.update("\0".join(block.ravel().tolist()).encode())
            continue
        # NaN has many bit patterns, and a chunk of nothing else comes back as the fill value.
        numbers = np.where(np.isnan(block), np.nan, block) if block.dtype.kind in "fc" else block
        hashed.update(np.ascontiguousarray(numbers, block.dtype.newbyteorder("<")).tobytes())
    return int.from_bytes(hashed.digest(), "little") + 1


class Chunks:
    """Those of the array group ``name``, by what the store says of it. Its arrays stay open."""

    def __init__(self, location: str, name: str, writable: bool = False) -> None:
        self._location, self._name, self._writable = location, name, writable

    def __reduce__(self) -> tuple[Any, ...]:
        """Each process opens its own: an open array may hold credentials."""
        return Chunks, (self._location, self._name, self._writable)

    def _open(self, path: str) -> Any:
        return open_array(self._location, path, self._writable)

    @functools.cached_property
    def _markers(self) -> Any:
        return self._open(f"{MARKERS}/{self._name}")

    @functools.cached_property
    def _arrays(self) -> list[Any]:
        return list(map(self._open, self._markers.attrs["arrays"]))

    def _region(self, index: int) -> Region:
        return Chunking.stored(self._markers.attrs).region(index)

    def condition(self, index: int) -> Condition:
        try:
            if (marker := int(self._markers[index])) == 0:
                return Condition.MISSING
            found = _digest(array[self._region(index) or ...] for array in self._arrays)
            return Condition.INTACT if found == marker else Condition.DAMAGED
        except DAMAGE:
            return Condition.DAMAGED

    def write(
        self, array_group: ArrayGroup, index: int, values: Mapping[str, Any], owner: str
    ) -> None:
        """Store each array's values for one chunk, given cell after cell, and then its marker."""
        # A worker may outlive its run, and find the store replaced by another study's.
        if self._open(f"{MARKERS}/{self._name}").attrs["owner"] != owner:
            raise RunError(f"{self._location} now holds another study. Nothing was written to it.")
        region, arrays = self._region(index), self._arrays
        blocks = [array_group.block(a, values[a.name], extent(region)) for a in array_group.arrays]
        for array, block in zip(arrays, blocks, strict=True):
            if block.size:
                array[region or ...] = block
        self._markers[index] = _digest(blocks)


def read_region(location: str, names: Iterable[str], region: Region) -> dict[str, Any]:
    """Stored values of a region, a line for each cell."""
    blocks = {name: np.asarray(open_array(location, name)[region or ...]) for name in names}
    return {name: block.reshape(-1, *block.shape[len(region) :]) for name, block in blocks.items()}


def chunk_count(location: str, name: str) -> int:
    """The number of chunks of the array group ``name``; 0 if it has not been laid out."""
    try:
        return int(open_array(location, f"{MARKERS}/{name}").shape[0])
    except DAMAGE:
        return 0


def is_blank(coordinate: NDArray[Any]) -> bool:
    """Whether it holds what zarr gives in place of a lost one. Coordinates have no digest."""
    if coordinate.dtype.kind in "iu":
        return coordinate.size > 1 and not coordinate.any()
    blank = np.isnan(coordinate) if coordinate.dtype.kind == "f" else coordinate == ""
    return coordinate.size > 0 and bool(blank.all())


def has_coordinates(location: str, name: str) -> bool:
    """Whether the coordinates in the group of the array group ``name`` can all be read."""
    try:
        path = open_array(location, f"{MARKERS}/{name}").attrs["arrays"][0].rpartition("/")[0]
        store = zarr_store(location, read_only=True)
        group: Any = zarr.open_group(
            store, path=path, mode="r", zarr_format=3, use_consolidated=False
        )
        return not any(
            array.metadata.dimension_names == (key,) and is_blank(array[:])
            for key, array in group.arrays()
        )
    except DAMAGE:
        return False
