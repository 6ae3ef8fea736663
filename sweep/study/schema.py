"""The tables of a study file, with their defaults."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, create_model, field_validator, model_validator

from sweep import limits
from sweep.errors import StudyError
from sweep.study.analysis import Analysis
from sweep.study.fields import (
    ByName,
    Formula,
    Interval,
    Number,
    Positive,
    Several,
    Span,
    Start,
    Table,
    Whole,
    Word,
)
from sweep.study.registry import ANALYSES

_DERIVATIVE = re.compile(r"d\s*(\w+)\s*/\s*dt|(\w+)['′]")


class VariableTable(Table):
    label: str | None = None
    bounds: Interval | None = None
    nonnegative: bool = False
    wrap: Positive | None = None
    species: bool | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nonnegative and self.wrap:
            raise ValueError("an angle cannot also be nonnegative. Remove one of the two.")
        if self.nonnegative and self.bounds and self.bounds[1] <= 0:
            raise StudyError("they hold no positive value, yet it is nonnegative.", "bounds")
        return self


class EventTable(Table):
    at: Annotated[Several[Formula], Field(min_length=1, max_length=limits.EVENTS)] | None = None
    every: Formula | None = None
    when: Formula | None = None
    set: ByName[Formula]
    initially: bool = False
    from_trigger: bool = False
    persistent: bool = True

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if [self.at, self.every, self.when].count(None) != 2:
            raise ValueError('give one of at = [10, 20], every = 1 and when = "x > 0.8".')
        if self.initially and self.when is None:
            raise StudyError("it goes with `when`. For the start, write at = [0].", "initially")
        if not self.persistent and self.when is None:
            raise StudyError("it goes with `when`. Remove it.", "persistent")
        if not self.set:
            raise StudyError('it is empty. Give new values, as in { x = "x/2" }.', "set")
        return self


class ModelFile(Table):
    title: str | None = None
    forcing_period: Formula | None = None
    equations: ByName[Formula] = {}
    definitions: ByName[Formula] = {}
    functions: dict[str, Formula] = {}
    events: dict[str, EventTable] = {}
    outputs: ByName[Formula] = {}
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


_optional: Any = {name: (kind | None, None) for name, kind in ANALYSES.items()}
_WithAnalyses: Any = create_model("_WithAnalyses", __base__=ModelFile, **_optional)


class StudyFile(_WithAnalyses):
    model: str | None = None
    sweep: ByName[Any] = {}
    cluster: Cluster | None = None
    figures: Figures = Field(default_factory=Figures)

    def analyses(self) -> dict[str, Analysis]:
        """Those that the study asks for, by name."""
        return {name: table for name in ANALYSES if (table := getattr(self, name)) is not None}

    def spans(self) -> list[tuple[str, str, Span]]:
        """What the analyses vary beside the grid: the table, the name and its range."""
        return [
            (key, *span) for key, own in self.analyses().items() for span in own.spans().items()
        ]

    def ranges(self) -> dict[str, tuple[float, float]]:
        """For each of those names, the ends of all its ranges together."""
        ranges: dict[str, tuple[float, float]] = {}
        for _, name, span in self.spans():
            ends = span.start, span.to, *ranges.get(name, ())
            ranges[name] = min(ends), max(ends)
        return ranges
