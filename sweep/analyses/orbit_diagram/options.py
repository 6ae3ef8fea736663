"""The options of [orbit_diagram], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Analysis
from sweep.study.fields import Name, Number, Whole
from sweep.study.grid import Grid


class OrbitDiagram(Analysis):
    groups = ("orbit_diagram",)
    builds_on = ("integrate",)
    holds_axes = False

    variable: Name | None = None
    crossing: Number | None = None
    strobe: bool = False
    carry: bool = False
    points: Annotated[Whole, Field(ge=1, le=100_000)] = 128

    @model_validator(mode="after")
    def _one_event(self) -> Self:
        if self.strobe and self.crossing is not None:
            raise ValueError("it has both crossing and strobe. Keep one.")
        return self

    def variables_read(self, model: Model) -> list[str]:
        return [self.variable] if self.variable else []

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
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
