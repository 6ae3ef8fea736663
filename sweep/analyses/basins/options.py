"""The options of [basins], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sweep import limits
from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.study.analysis import Analysis, Stepping
from sweep.study.fields import Whole
from sweep.study.grid import Grid
from sweep.systems.needs import Need


class Basins(Stepping):
    need = Need.ATTRACTORS
    groups = ("basins",)
    arrays = "undecided_reason"
    markers = "basin_labels basin_starts"

    samples: Annotated[Whole, Field(ge=1, le=limits.AXIS_POINTS)] | None = None
    seed: Annotated[Whole, Field(ge=0, le=2**53)] = 0

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        if self.samples is None and any(axis.initial for axis in grid.axes):
            super().check(model, grid, others)
            return
        if not any(variable.bounds for variable in model.variables):
            first = model.names[0]
            raise StudyError(
                "there are no starts to try. Give bounds under [variables], as in "
                f"{first} = {{ bounds = [0, 1] }}, or sweep initial values under [sweep].",
                "basins",
            )
        for variable in model.variables:
            if not (variable.bounds or variable.turn or variable.name in grid.fixed):
                problem = (
                    f"{variable.name} has no starts. Give it bounds, or one value under [initial]."
                )
                raise StudyError(problem, f"variables.{variable.name}.bounds")
