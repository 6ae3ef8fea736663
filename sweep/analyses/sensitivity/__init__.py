"""[sensitivity]: which of many parameters matter, from a sample that fills their ranges."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from sweep import limits
from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Stepping
from sweep.study.fields import ByName, Number, Several, Table, Whole, Word, interval
from sweep.study.grid import Grid

OF_ATTRACTORS = ("mean", "minimum", "maximum")


class Span(Table):
    model_config = ConfigDict(serialize_by_alias=True)

    start: Number = Field(alias="from")
    to: Number
    scale: Annotated[Literal["linear", "log"], Word] = "linear"

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        interval([self.start, self.to])
        if self.scale == "log" and self.start <= 0:
            raise StudyError("a log scale cannot reach 0 or below. Start above 0.", "from")
        return self

    def at(self, share: Any) -> NDArray[np.float64]:
        if self.scale == "log":
            return np.asarray(self.start * (self.to / self.start) ** share)
        return np.asarray(self.start + (self.to - self.start) * share)


def _as_span(value: Any) -> Any:
    if isinstance(value, Mapping | Span):
        return value
    return dict(zip(("from", "to"), interval(value), strict=True))


def _advice(name: str, model: Model, names: list[str]) -> str:
    statistic, _, of = name.partition(" ")
    if name.lower() in ("r0", "r_0"):
        return 'Write "r0", and give the infected classes as infected under [equilibria].'
    if statistic == "final" and of in (*model.names, *model.outputs):
        return "A final value needs t_end under [sensitivity]."
    if statistic.startswith("peak") and of in model.names:
        return f'Only outputs have a peak. Add one under [outputs], as in level = "{of}".'
    return did_you_mean(name, names)


class Sensitivity(Stepping):
    reads = ("outputs", "equilibria")

    ranges: ByName[Annotated[Span, BeforeValidator(_as_span)]]
    samples: Annotated[Whole, Field(ge=16, le=limits.AXIS_POINTS)] = 4096
    seed: Annotated[Whole, Field(ge=0, le=2**53)] = 0
    quantities: Several[str] | None = None

    @model_validator(mode="after")
    def _some(self) -> Self:
        if not self.ranges:
            raise StudyError("it is empty. Give some, as in { delta = [0, 0.3] }.", "ranges")
        return self

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        given = {*grid.fixed, *(axis.name for axis in grid.axes), *self.ranges}
        for name in (name for name in (*model.names, *model.parameters) if name not in given):
            table = "initial" if name in model.names else "parameters"
            raise StudyError(
                "it is missing. [sensitivity] needs a value for it.", f"{table}.{name}"
            )
        for name, span in self.ranges.items():
            if others and name not in grid.fixed and name not in (a.name for a in grid.axes):
                table = "initial" if name in model.names else "parameters"
                problem = f"it is missing. [{others[0]}] needs a value for it."
                raise StudyError(problem, f"{table}.{name}")
            if span.start < 0 and any(v.name == name and v.nonnegative for v in model.variables):
                problem = f"{span.start:g} is below 0, and the variable is nonnegative."
                raise StudyError(problem, f"sensitivity.ranges.{name}")

    def chosen(self, model: Model, infected: bool) -> list[str]:
        """The names of the quantities."""
        ends = ["final"] * (self.t_end is not None)
        living = [variable.name for variable in model.variables if variable.nonnegative]
        names = [
            *["r0"] * infected,
            *(
                f"{s} {x}"
                for x in model.outputs
                for s in (*OF_ATTRACTORS, *ends, "peak", "peak_time")
            ),
            *(f"{s} {x}" for x in model.names for s in (*OF_ATTRACTORS, *ends)),
            "period",
            *(f"extinct {x}" for x in living),
            *["extinction"] * (len(living) > 1),
        ]
        for name in (name for name in self.quantities or () if name not in names):
            problem = f"'{name}' is not a quantity. {_advice(name, model, names)}"
            raise StudyError(problem, "sensitivity.quantities")
        # A final value can cost a much longer run.
        usual = [name for name in names if not name.startswith("final ")]
        return list(dict.fromkeys(self.quantities or usual))

    def inputs(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """An axis matters only by its name, unless nothing else gives that a value."""
        given = {*study["parameters"], *study["initial"], *self.ranges}
        axes = {name: None if name in given else axis for name, axis in study["sweep"].items()}
        return super().inputs(study) | {"sweep": axes}

    def computation(self) -> ModuleType:
        from sweep.analyses.sensitivity import compute

        return compute
