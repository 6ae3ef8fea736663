"""The options of [continuation], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.study.analysis import Analysis
from sweep.study.fields import ByName, Interval, Span, Whole
from sweep.study.grid import Grid
from sweep.systems.needs import Need


class Continuation(Analysis):
    need = Need.CONTINUATION
    groups = ("branches", "bifurcations", "regions")
    arrays = """
        clearance connection corner cycles equilibria frame line line_kind lines multiplicity
        on_switch outline ranged region stable_cycles stable_equilibria uniform unsettled"""
    reads = ("integrate", "equilibria")  # what they found, the diagram must hold
    holds_within_spans = True

    ranges: ByName[Interval]
    cycles: bool = True
    cycle_curves: bool = True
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

    def spans(self) -> Mapping[str, Span]:
        return {name: Span.between(ends) for name, ends in self.ranges.items()}

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        if not model.is_plain_flow and not self.cycles:
            raise StudyError("a forced model has only cycles. Leave it out.", "continuation.cycles")
        for name in self.ranges:
            if name in model.names:
                problem = (
                    f"'{name}' is a state variable. "
                    "Give a parameter's range; its own goes in bounds."
                )
                raise StudyError(problem, f"continuation.ranges.{name}")
