"""[orbit_diagram]: maxima or section crossings on the attractor of each cell."""

from collections.abc import Sequence
from types import ModuleType
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Analysis
from sweep.study.fields import Name, Number, Whole
from sweep.study.grid import Grid


class OrbitDiagram(Analysis):
    needs = ("integrate",)
    holds_axes = False

    variable: Name | None = None
    crossing: Number | None = None
    strobe: bool = False
    carry: bool | None = None  # false, but not written out: older stores lack it
    points: Annotated[Whole, Field(ge=1, le=100_000)] = 128

    @model_validator(mode="after")
    def _one_event(self) -> Self:
        if self.strobe and self.crossing is not None:
            raise ValueError("it has both crossing and strobe. Keep one.")
        return self

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        if self.variable and self.variable not in model.names:
            problem = (
                f"'{self.variable}' has no equation. {did_you_mean(self.variable, model.names)}"
            )
            raise StudyError(problem, "orbit_diagram.variable")
        if self.carry and not any(axis.size > 1 for axis in grid.of_parameters.axes):
            raise StudyError("no parameter is swept. Add one to [sweep].", "orbit_diagram.carry")
        if self.strobe and model.forcing_period is None:
            raise StudyError(
                "it needs a forcing_period. Give one, or leave it out.", "orbit_diagram.strobe"
            )

    def computation(self) -> ModuleType:
        from sweep.analyses.orbit_diagram import compute

        return compute
