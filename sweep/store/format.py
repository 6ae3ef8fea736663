"""What a store holds, apart from any one analysis. docs/store.md describes it for users."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from sweep.study.grid import Grid, Region

FORMAT_VERSION = 3
DATA = "data.zarr"
MARKERS = "chunks"
"""The group that holds, for each job, the digest of each finished chunk."""

SMALL = 2**24  # bytes of results that are simply read into memory
_TASKS = 16  # a small grid is cut about this often, so that several workers have something to do


@dataclass(frozen=True)
class Array:
    """One array of a job. ``dimensions`` are those that follow the grid's."""

    name: str
    dimensions: tuple[str, ...] = ()
    dtype: str = "float64"
    attributes: Mapping[str, Any] = field(default_factory=dict)
    pending: int = 0  # what an array of integers holds until it is written

    @property
    def fill(self) -> Any:
        return {"f": math.nan, "c": complex(math.nan, math.nan), "U": ""}.get(
            self.kind, self.pending
        )

    @property
    def kind(self) -> str:
        return np.dtype(self.dtype).kind


def described(name: str, meaning: str, *dimensions: str, dtype: str = "float64") -> Array:
    return Array(name, dimensions, dtype, {"long_name": meaning})


def flag(name: str, meaning: str, values: type[IntEnum], *dimensions: str) -> Array:
    """An array of small integers with CF flag attributes."""
    attributes = {
        "long_name": meaning,
        "flag_values": [int(member) for member in values],
        "flag_meanings": " ".join(member.name.lower() for member in values),
    }
    return Array(name, dimensions, "int8", attributes)


@dataclass(frozen=True)
class Chunking:
    """How a grid is cut into tasks. It depends on the grid alone, never on the workers."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @classmethod
    def stored(cls, facts: Mapping[Any, Any]) -> "Chunking":
        """By the attributes of an array group's markers."""
        return cls(tuple(facts["shape"]), tuple(facts["chunk"]))

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        fewest: int,
        most: int,
        first: Sequence[int] = (),
        compact: bool = False,
    ) -> "Chunking":
        """Chunks of roughly ``fewest`` to ``most`` cells.

        They take the axes in ``first`` whole if they can, and then the last axes. ``compact``
        ones are instead as near to cubes as may be.
        """
        room = min(max(math.prod(shape) // _TASKS, fewest), most)
        order = sorted(
            range(len(shape)),
            key=lambda axis: (axis not in first, shape[axis] if compact else -axis),
        )
        chunk = list(shape)
        for done, axis in enumerate(order):
            sharing = (len(first) if axis in first else len(shape)) - done
            side = max(room, 1) ** (1 / sharing if compact else 1)
            chunk[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / side))
            room //= chunk[axis]
        return cls(shape, tuple(chunk))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(
            math.ceil(size / step) for size, step in zip(self.shape, self.chunk, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def index(self, region: Region) -> int:
        """The inverse of `region`."""
        position = [part.start // step for part, step in zip(region, self.chunk, strict=True)]
        return int(np.ravel_multi_index(position, self.counts)) if position else 0

    def region(self, index: int) -> Region:
        position = np.unravel_index(index, self.counts)
        return tuple(
            slice(int(at) * step, min((int(at) + 1) * step, size))
            for at, step, size in zip(position, self.chunk, self.shape, strict=True)
        )


def study_in(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The resolved study in a store's root attributes."""
    return dict(json.loads(attributes["study"]))


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def stored_name(name: str, axes: Collection[str]) -> str:
    """An array gives way to a swept parameter of its name, so that new arrays break no study."""
    return stored_name(f"{name}_", axes) if name in axes else name


@dataclass(frozen=True)
class ArrayGroup:
    """Arrays over one grid that are written together, a chunk at a time."""

    name: str
    group: str  # "" for the root
    grid: Grid
    chunking: Chunking
    arrays: tuple[Array, ...]
    # The further dimensions: each has coordinate values, or only a length.
    dimensions: Mapping[str, Any] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    axes: tuple[str, ...] = ()  # of the whole study: every group inherits them
    renamed: Mapping[str, str] = field(default_factory=dict)  # those with another name on disk
    given: tuple[int, ...] | None = None  # the variables that its values have, if not all

    @classmethod
    def whole(
        cls, group: str, arrays: tuple[Array, ...], dimensions: Mapping[str, Any]
    ) -> "ArrayGroup":
        """A small group that does not lie on the grid, as one chunk."""
        return cls(
            group.replace("/", "_"), group, Grid((), {}), Chunking((), ()), arrays, dimensions
        )

    def trailing(self, array: Array) -> tuple[int, ...]:
        sizes = (self.dimensions[name] for name in array.dimensions)
        return tuple(size if isinstance(size, int) else len(size) for size in sizes)

    def among(self, variables: Sequence[str]) -> "ArrayGroup":
        """With all these variables, which every group inherits. The further ones stay blank."""
        if (own := self.dimensions.get("variable", variables)) == variables:
            return self
        dimensions = {**self.dimensions, "variable": variables}
        return replace(self, dimensions=dimensions, given=tuple(map(variables.index, own)))

    def block(self, array: Array, values: Any, cells: tuple[int, ...]) -> np.ndarray:
        """The values for ``cells``, a chunk's extent, as they are stored."""
        shape = [*cells, *self.trailing(array)]
        if self.given is None or "variable" not in array.dimensions:
            return np.asarray(values, array.dtype).reshape(shape)
        axis = len(cells) + array.dimensions.index("variable")
        block, shape[axis] = np.full(shape, array.fill, array.dtype), len(self.given)
        block[(slice(None),) * axis + (list(self.given),)] = np.reshape(values, shape)
        return block

    def path(self, name: str) -> str:
        return f"{self.group}/{name}".lstrip("/")

    def path_of(self, array: Array) -> str:
        return self.path(stored_name(array.name, self.axes))

    def dimensions_of(self, array: Array) -> tuple[str, ...]:
        own = (self.renamed.get(name, name) for name in self.grid.dimensions)
        return (*own, *(stored_name(name, self.axes) for name in array.dimensions))

    @property
    def bytes(self) -> int:
        """The size without compression."""
        cell = sum(np.dtype(a.dtype).itemsize * math.prod(self.trailing(a)) for a in self.arrays)
        return cell * self.grid.size
