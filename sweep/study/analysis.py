"""What an analysis declares: its options, its names in a store, and what it needs."""

import importlib.util
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from sweep import limits
from sweep.dynamics.options import FIXED_T_END, Method, Options
from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.study.fields import Positive, Span, Table, Whole, Word
from sweep.study.grid import Grid
from sweep.systems.needs import Need

_MODEL_AND_GRID = (
    *("equations", "definitions", "events", "forcing_period", "variables"),
    *("parameters", "initial", "sweep"),
)


class Analysis(Table):
    """A table of the study file that asks for results. Its fields are the options."""

    groups: ClassVar[tuple[str, ...]]  # of the store, the main one first; "" is the root
    # Names that its results use, so that no axis takes them on disk. A test says which are missing.
    arrays: ClassVar[str] = ""  # and dimensions
    markers: ClassVar[str] = ""  # of array groups that are not named after their group

    need: ClassVar[Need] = Need.EVOLUTION  # of the system: a model that cannot meet it is refused
    builds_on: ClassVar[tuple[str, ...]] = ()  # tables whose results it goes on from
    reads: ClassVar[tuple[str, ...]] = ()  # tables that it makes use of, if they are there
    # It may hold a swept name at its value under [parameters] or [initial].
    holds_axes: ClassVar[bool] = True
    holds_within_spans: ClassVar[bool] = False  # and moves a value that lies outside its `spans`
    reports_outputs: ClassVar[bool] = False

    @classmethod
    def part(cls, name: str) -> Any:
        """A module of its package, if it has that one. Reading a study imports none of them."""
        module = f"{cls.__module__.rpartition('.')[0]}.{name}"
        return importlib.util.find_spec(module) and importlib.import_module(module)

    @classmethod
    def by_default(cls, model: Model, grid: Grid, t_end: float | None) -> dict[str, Any] | None:
        """Its table in a study that names no analysis. A model's file may give a ``t_end``."""
        return None

    def spans(self) -> Mapping[str, Span]:
        """What it varies, beside the grid."""
        return {}

    def variables_read(self, model: Model) -> Collection[str]:
        """Those that its options name: they cannot be left out as counters."""
        return ()

    def check(self, model: Model, grid: Grid, others: Mapping[str, "Analysis"]) -> None:
        """Refuse a study that it cannot run on. ``others`` are the other analyses asked for."""

    def inputs(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """The parts of a resolved study, besides its own table, that its numbers depend on."""
        found = {key: study.get(key) for key in (*_MODEL_AND_GRID, *self.builds_on, *self.reads)}
        for table in () if self.holds_axes else ("parameters", "initial"):
            found[table] = {k: v for k, v in study[table].items() if k not in study["sweep"]}
        return found


Duration = Annotated[Positive, Field(ge=1e-100, le=1e100)]
# Below this range rounding outweighs the step; above it the error estimate means little.
Tolerance = Annotated[Positive, Field(ge=1e-14, le=1e-2)]


class Stepping(Analysis):
    """What every analysis that integrates has."""

    lends: ClassVar[bool] = False  # the others inherit the options that it is given

    t_end: Duration | None = None
    dt: Positive | None = None
    tolerance: Tolerance = Options.tolerance
    method: Annotated[Method, Word] = Options.method
    max_steps: Annotated[Whole, Field(ge=100, le=limits.STEPS)] = Options.max_steps
    escape: Positive | None = None

    def stepping(self) -> Options:
        """These options, as the integrator takes them."""
        return Options(**self.model_dump(include={field.name for field in fields(Options)}))

    @model_validator(mode="after")
    def _can_finish(self) -> Self:
        if self.dt and (steps := (self.t_end or FIXED_T_END) / self.dt) > limits.STEPS:
            raise StudyError(
                f"it would take {steps:.0e} steps to reach t = {self.t_end or FIXED_T_END:g}, and "
                f"the limit is {limits.STEPS:.0e}. Raise dt, leave it out, or shorten t_end.",
                "dt",
            )
        return self

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        given = {*grid.fixed, *(axis.name for axis in grid.axes)}
        for name in model.names:
            if name not in given:
                problem = f"it is missing. Give {name} a start under [initial], or sweep it."
                raise StudyError(problem, f"initial.{name}")
