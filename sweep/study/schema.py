"""The tables of a study file, with their defaults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from sweep import limits
from sweep.errors import StudyError
from sweep.study.fields import (
    ByName,
    Formula,
    Interval,
    Name,
    Number,
    Positive,
    Start,
    Table,
    Whole,
    Word,
)

ANALYSES = (
    "integrate",
    "equilibria",
    "lyapunov",
    "trajectories",
    "orbit_diagram",
    "hysteresis",
    "basins",
    "continuation",
)

FIXED_T_END = 10_000.0
"""Where a cell may not stop early and no t_end is given. In format 1 it was every default."""

_DERIVATIVE = re.compile(r"d\s*(\w+)\s*/\s*dt|(\w+)['′]")


class VariableTable(Table):
    label: str | None = None
    bounds: Interval | None = None
    nonnegative: bool = False
    wrap: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nonnegative and self.wrap:
            raise ValueError("an angle cannot also be nonnegative. Remove one of the two.")
        if self.nonnegative and self.bounds and self.bounds[1] <= 0:
            raise StudyError("they hold no positive value, yet it is nonnegative.", "bounds")
        return self


class ModelFile(Table):
    title: str | None = None
    forcing_period: Formula | None = None
    equations: ByName[Formula] = {}
    definitions: ByName[Formula] = {}
    parameters: ByName[Number] = {}
    initial: ByName[Start] = {}
    variables: ByName[VariableTable] = {}

    @field_validator("equations", mode="wrap")
    @classmethod
    def _plain_keys(cls, table: Any, validate: Any) -> Any:
        """x' and dx/dt name the variable x."""
        if not isinstance(table, Mapping):
            return validate(table)
        forms = [_DERIVATIVE.fullmatch(str(key)) for key in table]
        keys = [form[1] or form[2] if form else key for form, key in zip(forms, table, strict=True)]
        if len(set(keys)) < len(keys):
            raise ValueError("a variable has two equations. Keep one.")
        return validate(dict(zip(keys, table.values(), strict=True)))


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


Duration = Annotated[Positive, Field(ge=1e-100, le=1e100)]
# Below this range rounding outweighs the step; above it the error estimate means little.
Tolerance = Annotated[Positive, Field(ge=1e-14, le=1e-2)]


class Stepping(Table):
    """What every analysis that integrates has."""

    t_end: Duration | None = None
    dt: Positive | None = None
    tolerance: Tolerance = 1e-6
    method: Annotated[Literal["auto", "rk4", "dop853"], Word] = "auto"
    max_steps: Annotated[Whole, Field(ge=100, le=limits.STEPS)] = 20_000_000
    escape: Positive | None = None

    def stepping(self) -> "Integrate":
        """These options, as the integrator takes them."""
        return Integrate(**self.model_dump(include=set(Stepping.model_fields)))

    @model_validator(mode="after")
    def _can_finish(self) -> Self:
        if self.dt and (steps := (self.t_end or FIXED_T_END) / self.dt) > limits.STEPS:
            raise StudyError(
                f"it would take {steps:.0e} steps to reach t = {self.t_end or FIXED_T_END:g}, and "
                f"the limit is {limits.STEPS:.0e}. Raise dt, leave it out, or shorten t_end.",
                "dt",
            )
        return self


class Integrate(Stepping):
    stop_early: bool = True
    spectrum: bool = False


class Equilibria(Table):
    algebra_seconds: Annotated[Number, Field(ge=0, le=3600)] = 4.0


class Lyapunov(Table):
    function: Formula
    samples: Annotated[Whole, Field(ge=16, le=10**7)] = 20_000


class Trajectories(Stepping):
    tolerance: Tolerance = 1e-8  # a series is short, and its error adds up along it
    points: Annotated[Whole, Field(ge=2, le=10**7)] = 2001


class OrbitDiagram(Table):
    variable: Name | None = None
    crossing: Number | None = None
    strobe: bool = False
    points: Annotated[Whole, Field(ge=1, le=100_000)] = 128

    @model_validator(mode="after")
    def _one_event(self) -> Self:
        if self.strobe and self.crossing is not None:
            raise ValueError("it has both crossing and strobe. Keep one.")
        return self


class Hysteresis(Stepping):
    parameter: Name | None = None


class Basins(Stepping):
    samples: Annotated[Whole, Field(ge=1, le=limits.AXIS_POINTS)] | None = None
    seed: Annotated[Whole, Field(ge=0, le=2**53)] = 0


class Continuation(Table):
    ranges: ByName[Interval]
    cycles: bool = True
    doublings: Annotated[Whole, Field(ge=0, le=5)] = 2
    max_steps: Annotated[Whole, Field(ge=10, le=100_000)] = 1000

    @model_validator(mode="after")
    def _one_or_two(self) -> Self:
        if len(self.ranges) not in (1, 2):
            problem = (
                f"it has {len(self.ranges)} entries. Give one or two, as in {{ delta = [0, 0.3] }}."
            )
            raise StudyError(problem, "ranges")
        return self


def _shaped(pattern: str, example: str) -> Any:
    """Text of a fixed form. It ends up in a job script, so nothing else may pass."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(
                f'{text!r:.60} is not of the form "{example}". Shell text belongs in dask\'s '
                "configuration."
            )
        return text

    return AfterValidator(check)


class Cluster(Table):
    system: Annotated[Literal["slurm", "pbs", "sge", "local"], Word]
    jobs: Annotated[Whole, Field(ge=1, le=10_000)] = 1
    cores: Annotated[Whole, Field(ge=1, le=1024)] = 1
    memory: Annotated[str, _shaped(r"[1-9]\d{0,6}(\.\d+)? ?[MGT]i?B", "4GB")] = "4GB"
    walltime: Annotated[str, _shaped(r"(\d+-)?\d+:\d\d:\d\d", "01:30:00")] | None = None
    queue: Annotated[str, _shaped(r"\w[\w.,@-]{0,63}", "short")] | None = None
    account: Annotated[str, _shaped(r"\w[\w.@-]{0,63}", "project-12")] | None = None


class Figures(Table):
    slice: ByName[Number] = {}
    ticks: ByName[list[str]] = {}


class StudyFile(ModelFile):
    model: str | None = None
    sweep: ByName[Any] = {}
    integrate: Integrate | None = None
    equilibria: Equilibria | None = None
    lyapunov: Lyapunov | None = None
    trajectories: Trajectories | None = None
    orbit_diagram: OrbitDiagram | None = None
    hysteresis: Hysteresis | None = None
    basins: Basins | None = None
    continuation: Continuation | None = None
    cluster: Cluster | None = None
    figures: Figures = Field(default_factory=Figures)
