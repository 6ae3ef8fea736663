"""The arrays of a store in a folder, read and written without zarr's event loop.

That loop takes some milliseconds for each array and chunk, which would be most of a small run. The
files are those that zarr would write. An array in any other encoding is left to zarr.
"""

import itertools
import json
import math
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from sweep.store.backend import flush
from sweep.store.format import Array

_METADATA = "zarr.json"
_ZSTD = Zstd(level=1, checksum=False)
_TYPES = ("string", "bool", "int8", "int16", "int32", "int64", "float32", "float64", "complex128")


def _encoding(kind: str, chunks: list[int]) -> dict[str, Any]:
    first: dict[str, Any] = {"name": "bytes"}
    if kind == "string":
        first = {"name": "vlen-utf8", "configuration": {}}
    elif np.dtype(kind).itemsize > 1:
        first["configuration"] = {"endian": "little"}
    zstd = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
    return {
        "data_type": kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [first, zstd, {"name": "crc32c"}],
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    flush(path)


def _checksum(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")


@dataclass(frozen=True)
class DirectArray:
    folder: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any
    attrs: Mapping[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "DirectArray | None":
        """None if it is not in our encoding."""
        facts = json.loads((folder / _METADATA).read_bytes())
        if (kind := facts["data_type"]) not in _TYPES:
            return None
        chunks, fill = facts["chunk_grid"]["configuration"]["chunk_shape"], facts["fill_value"]
        if any(facts.get(key) != value for key, value in _encoding(kind, chunks).items()):
            return None
        dtype = np.dtype("T") if kind == "string" else np.dtype(kind).newbyteorder("<")
        fill = complex(*map(float, fill)) if dtype.kind == "c" else np.array(fill, dtype).item()
        return cls(folder, tuple(facts["shape"]), tuple(chunks), dtype, fill, facts["attributes"])

    @classmethod
    def create(
        cls,
        folder: Path,
        array: Array,
        dimensions: tuple[str, ...],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
    ) -> "DirectArray | None":
        """In place of whatever is there. None if zarr must make it."""
        kind = "string" if array.kind == "U" else np.dtype(array.dtype).name
        if kind not in _TYPES:
            return None
        fills = {"f": "NaN", "c": ["NaN", "NaN"], "b": bool(array.pending)}
        facts = {"shape": list(shape), "fill_value": fills.get(array.kind, array.fill)}
        facts |= {"attributes": dict(array.attributes), "dimension_names": list(dimensions)}
        if folder.exists():
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
        text = json.dumps(facts | _encoding(kind, list(chunks)), indent=2)
        _replace(folder / _METADATA, text.encode())
        return cls.open(folder)

    def _picks(self, key: Any) -> list[NDArray[np.intp]]:
        parts: Any = () if key is Ellipsis else key if isinstance(key, tuple) else (key,)
        parts += (slice(None),) * (len(self.shape) - len(parts))
        return [
            np.arange(*part.indices(size)) if isinstance(part, slice) else np.asarray(part) % size
            for part, size in zip(parts, self.shape, strict=True)
        ]

    def _path(self, place: tuple[int, ...]) -> Path:
        return self.folder / ".".join(["c", *map(str, place)])

    def _decoded(self, path: Path) -> NDArray[Any]:
        content = path.read_bytes()
        if _checksum(content[:-4]) != content[-4:]:
            raise ValueError(f"{path} is damaged: its checksum does not match.")
        plain = _ZSTD.decode(content[:-4])
        if self.dtype.kind == "T":
            return np.asarray(VLenUTF8().decode(plain), self.dtype).reshape(self.chunks)
        return np.frombuffer(plain, self.dtype).reshape(self.chunks)

    def read(self, key: Any, absent: Callable[[str], None] = lambda _: None) -> NDArray[Any]:
        """Each axis is indexed on its own, ascending. ``absent`` hears of missing files."""
        picks = self._picks(key)
        result = np.full([pick.size for pick in picks], self.fill, self.dtype)
        for pieces in itertools.product(*map(_pieces, picks, self.chunks)):
            path = self._path(tuple(number for number, _, _ in pieces))
            try:
                block = self._decoded(path)
            except FileNotFoundError:
                absent(path.name)
                continue
            for axis, (_, within, _) in enumerate(pieces):
                block = block[(*[slice(None)] * axis, within)]
            result[tuple(target for _, _, target in pieces)] = block
        return result.reshape([pick.size for pick in picks if pick.ndim])

    __getitem__ = read

    def __setitem__(self, key: Any, values: Any) -> None:
        """One whole chunk, as far as it lies within the array."""
        picks = self._picks(key)
        if not math.prod(pick.size for pick in picks):
            return
        path = self._path(tuple(int(p.min()) // n for p, n in zip(picks, self.chunks, strict=True)))
        block = np.full(self.chunks, self.fill, self.dtype)
        block[tuple(slice(pick.size) for pick in picks)] = values
        if (block == self.fill if self.fill == self.fill else np.isnan(block)).all():
            path.unlink(missing_ok=True)
            return
        text = self.dtype.kind == "T"
        content = _ZSTD.encode(VLenUTF8().encode(block.astype(object)) if text else block.tobytes())
        _replace(path, content + _checksum(content))


def _pieces(pick: NDArray[np.intp], step: int) -> Iterator[tuple[int, Any, slice]]:
    """For each chunk along an axis: its number, what is taken of it, and where that goes."""
    numbers, within = np.divmod(np.atleast_1d(pick), step)
    ends = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]
    for first, end in itertools.pairwise(ends if len(numbers) else []):
        part = within[first:end]
        whole = (np.diff(part) == 1).all()
        yield (
            int(numbers[first]),
            slice(part[0], part[-1] + 1) if whole else part,
            slice(first, end),
        )
