"""Writing one chunk of a sheet, and knowing later that it is finished and intact.

zarr leaves out a chunk that equals the fill value, so a file's presence proves nothing. A chunk is
finished when its marker holds the digest of its contents, and the marker is written last.
"""

import hashlib
from collections.abc import Iterable, Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.errors import RunError
from sweep.store.backend import DAMAGE, zarr_store
from sweep.store.direct import DirectArray
from sweep.store.files import is_url
from sweep.store.format import MARKERS, Chunking, Sheet, extent
from sweep.study.grid import Region


class Condition(Enum):
    INTACT = "intact"
    MISSING = "missing"
    DAMAGED = "damaged"


def open_array(location: str, path: str, writable: bool = False) -> Any:
    direct = None if is_url(location) else DirectArray.open(Path(location, path))
    return direct or open_in_zarr(location, path, writable)


def open_in_zarr(location: str, path: str, writable: bool = False) -> Any:
    store = zarr_store(location, read_only=not writable)
    return zarr.open_array(store, path=path, mode="r+" if writable else "r", zarr_format=3)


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


def write_chunk(
    location: str, sheet: Sheet, index: int, values: Mapping[str, Any], owner: str
) -> None:
    """Store each array's values for one chunk, given cell after cell, and then its marker."""
    markers = open_array(location, f"{MARKERS}/{sheet.name}", writable=True)
    # A worker may outlive its run, and find the store replaced by another study's.
    if markers.attrs["owner"] != owner:
        raise RunError(f"{location} now holds another study. Nothing was written to it.")
    region, blocks = sheet.chunking.region(index), []
    for array in sheet.arrays:
        block = np.asarray(values[array.name], array.dtype)
        blocks.append(block.reshape(extent(region) + sheet.trailing(array)))
        if block.size:
            open_array(location, sheet.path_of(array), writable=True)[region or ...] = blocks[-1]
    markers[index] = _digest(blocks)


def read_region(location: str, names: Iterable[str], region: Region) -> dict[str, Any]:
    """Stored values of a region, a line for each cell."""
    blocks = {name: np.asarray(open_array(location, name)[region or ...]) for name in names}
    return {name: block.reshape(-1, *block.shape[len(region) :]) for name, block in blocks.items()}


def chunk_count(location: str, name: str) -> int:
    """The number of chunks of the sheet ``name``; 0 if it has not been laid out."""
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
    """Whether the coordinates in the group of the sheet ``name`` can all be read."""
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


def condition(location: str, name: str, index: int) -> Condition:
    """The condition of one chunk of the sheet ``name``, from what the store itself says of it."""
    try:
        markers = open_array(location, f"{MARKERS}/{name}")
        marker, facts = int(markers[index]), markers.attrs
        if marker == 0:
            return Condition.MISSING
        region = Chunking(tuple(facts["shape"]), tuple(facts["chunk"])).region(index)
        blocks = (open_array(location, path)[region or ...] for path in facts["arrays"])
        return Condition.INTACT if _digest(blocks) == marker else Condition.DAMAGED
    except DAMAGE:
        return Condition.DAMAGED
