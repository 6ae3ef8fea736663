"""[continuation]: following equilibria, cycles and bifurcation curves through parameter space."""

from collections.abc import Sequence
from types import ModuleType
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.model.phase import is_smooth_in_time
from sweep.study.analysis import Analysis, check_autonomous
from sweep.study.fields import ByName, Interval, Whole
from sweep.study.grid import Grid


class Continuation(Analysis):
    reads = ("integrate", "equilibria")  # what they found, the diagram must hold

    ranges: ByName[Interval]
    cycles: bool = True
    cycle_curves: bool | None = None  # true, but not written out: older stores lack it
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

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        if model.events or "t" not in model.used:
            check_autonomous(model, "continuation")
        elif model.forcing_period is None:
            problem = "the equations use t. If the forcing repeats, give forcing_period."
            raise StudyError(f"{problem} Otherwise remove this table.", "continuation")
        elif not is_smooth_in_time(model):
            problem = "the forcing has jumps or kinks, across which cycles cannot be followed."
            raise StudyError(f"{problem} Smooth it, or remove this table.", "continuation")
        elif not self.cycles:
            raise StudyError("a forced model has only cycles. Leave it out.", "continuation.cycles")
        for name in self.ranges:
            if name in model.names:
                problem = (
                    f"'{name}' is a state variable. "
                    "Give a parameter's range; its own goes in bounds."
                )
                raise StudyError(problem, f"continuation.ranges.{name}")
            if others and name not in grid.fixed and name not in grid.dimensions:
                raise StudyError(
                    f"it is missing. [{others[0]}] needs a value for it.", f"parameters.{name}"
                )

    def computation(self) -> ModuleType:
        from sweep.analyses.continuation import compute

        return compute
