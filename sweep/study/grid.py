"""The grid of a sweep: its axes, and the start and parameters of any of its cells."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sweep import limits
from sweep.errors import StudyError
from sweep.model.expression import Expression, arguments_of, evaluate
from sweep.study.fields import Number, Table, Whole, Word, validated

Region = tuple[slice, ...]


class Range(Table):
    start: Number = Field(alias="from")
    to: Number
    points: Annotated[Whole, Field(le=limits.AXIS_POINTS)]
    scale: Annotated[Literal["linear", "log"], Word] = "linear"

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        span = f"from {self.start:g} to {self.to:g}"
        if self.points < 1:
            raise StudyError(
                f"with {self.points} points the range is empty. Give 2 or more.", "points"
            )
        if self.start > self.to or (self.start == self.to and self.points > 1):
            raise ValueError(f"the range {span} is empty. Make 'to' larger than 'from'.")
        if self.points == 1 and self.start < self.to:
            raise StudyError(f"one point cannot reach {span}. Give 2 or more.", "points")
        if self.scale == "log" and self.start <= 0:
            raise StudyError("a log scale cannot reach 0 or below. Start above 0.", "from")
        return self


class Values(Table):
    values: list[Number]


@dataclass(frozen=True)
class Axis:
    """A swept parameter, or a swept initial value."""

    name: str
    initial: bool
    points: Range | tuple[float, ...]

    @property
    def dimension(self) -> str:
        return f"initial_{self.name}" if self.initial else self.name

    @property
    def size(self) -> int:
        return self.points.points if isinstance(self.points, Range) else len(self.points)

    @property
    def log(self) -> bool:
        return isinstance(self.points, Range) and self.points.scale == "log"

    def values(self, part: slice = slice(None)) -> NDArray[np.float64]:
        if not isinstance(self.points, Range):
            return np.array(self.points[part])
        return _spaced(self.points, np.arange(*part.indices(self.size)))

    def as_written(self) -> Any:
        if isinstance(self.points, Range):
            return self.points.model_dump(by_alias=True)
        return list(self.points)


def _spaced(points: Range, index: NDArray[np.int64]) -> NDArray[np.float64]:
    last = max(points.points - 1, 1)
    if points.scale == "log":
        powers = np.log10(points.start), np.log10(points.to)
        values = 10.0 ** ((powers[0] * (last - index) + powers[1] * index) / last)
    else:
        # In whole numbers where they fit, so that sel(delta=0.011) finds exactly 0.011.
        ends = Fraction(repr(points.start)), Fraction(repr(points.to))
        unit = math.lcm(*(end.denominator for end in ends))
        if max(Fraction(1), -ends[0], ends[1]) * unit * last < 2**53:
            return (int(ends[0] * unit) * (last - index) + int(ends[1] * unit) * index) / (
                unit * last
            )
        values = points.start * (1 - index / last) + points.to * (index / last)
    return np.where(index == 0, points.start, np.where(index == last, points.to, values))


def read_axis(name: str, initial: bool, written: Any) -> Axis:
    """An axis from its entry in [sweep]."""
    key = f"sweep.{name}"
    if isinstance(written, Mapping):
        axis = Axis(name, initial, validated(Range, written, key))
    elif isinstance(written, list | tuple | range | np.ndarray):
        try:
            axis = Axis(name, initial, tuple(validated(Values, {"values": list(written)}).values))
        except StudyError as error:
            raise StudyError(error.problem, key) from None
    else:
        raise StudyError(
            "expected a list of values, or { from = 0, to = 1, points = 101 }. "
            f"A single value goes in [{'initial' if initial else 'parameters'}].",
            key,
        )
    if axis.size == 0:
        raise StudyError("the list is empty. Give at least one value.", key)
    ordered = np.sort(axis.values())
    for twice in ordered[1:][np.diff(ordered) == 0][:1]:
        raise StudyError(f"the value {twice:g} occurs twice. Make the values differ.", key)
    return axis


@dataclass(frozen=True)
class Grid:
    """The product of some axes. Names that no axis sweeps keep their value in ``fixed``."""

    axes: tuple[Axis, ...]
    fixed: Mapping[str, float]
    # The starts that are expressions, each after those that it uses. `fixed` has a typical value.
    derived: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(axis.dimension for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def of_parameters(self) -> "Grid":
        """The grid without its axes of initial values."""
        return Grid(tuple(axis for axis in self.axes if not axis.initial), self.fixed)

    def values_of(self, dimension: str) -> list[float]:
        return list(self.axes[self.dimensions.index(dimension)].values().tolist())

    def overlapping(self, region: Region) -> Region:
        """The region with the next cell along each axis, where there is one."""
        ends = zip(region, self.shape, strict=True)
        return tuple(slice(part.start, min(part.stop + 1, size)) for part, size in ends)

    def picked(self, names: Any, cells: Any) -> NDArray[np.float64]:
        """Like `cells`, for cells given by their number in the whole grid."""
        places = np.unravel_index(cells, self.shape) if self.axes else ()
        swept = {axis.name: axis.values()[at] for axis, at in zip(self.axes, places, strict=True)}
        return self.table(names, swept, len(cells))

    def cells(self, names: Any, region: Region | None = None) -> NDArray[np.float64]:
        """The values of ``names``, [cell, name], for the cells of a region in C order."""
        parts = region or [slice(None)] * len(self.axes)
        values = [axis.values(part) for axis, part in zip(self.axes, parts, strict=True)]
        swept = dict(
            zip((a.name for a in self.axes), np.meshgrid(*values, indexing="ij"), strict=True)
        )
        return self.table(names, swept, math.prod(map(len, values)))

    def table(self, names: Any, swept: Mapping[str, Any], count: int) -> NDArray[np.float64]:
        """The same for any ``count`` cells, which have these values for some names."""
        table = np.empty((count, len(names)))
        values: dict[str, Any] = {
            **self.fixed,
            **{name: np.ravel(axis) for name, axis in swept.items()},
        }
        for name, tree in self.derived.items():
            terms = arguments_of("sum", tree) or [tree]
            value, size = evaluate(tree, values), sum(abs(evaluate(t, values)) for t in terms)
            values[name] = np.where(abs(value) < 1e-15 * size, 0.0, value)  # as 1 - 0.7 - 0.3 is
        for column, name in enumerate(names):
            table[:, column] = values[name]
        return table


def middle(values: NDArray[np.float64]) -> float:
    """The value at which an axis is held if nothing else is asked, by every analysis alike."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def held_values(grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """The value of each parameter while another varies: its own, or else a middle one."""
    middles = {axis.name: middle(axis.values()) for axis in grid.axes}
    held = middles | dict(grid.fixed)
    for name, (low, high) in ranges.items():
        if not low <= held.get(name, np.nan) <= high:
            held[name] = (low + high) / 2
    return held
