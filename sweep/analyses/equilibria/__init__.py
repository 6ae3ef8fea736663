"""[equilibria]: all equilibria in a box, their stability, and the Hopf points between cells."""

from collections.abc import Sequence
from types import ModuleType
from typing import Annotated

from pydantic import Field

from sweep.model.model import Model
from sweep.study.analysis import Analysis, check_autonomous
from sweep.study.fields import Number
from sweep.study.grid import Grid


class Equilibria(Analysis):
    algebra_seconds: Annotated[Number, Field(ge=0, le=3600)] = 4.0

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        check_autonomous(model, "equilibria")

    def computation(self) -> ModuleType:
        from sweep.analyses.equilibria import compute

        return compute
