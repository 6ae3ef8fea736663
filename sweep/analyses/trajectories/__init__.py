"""[trajectories]: time series of each cell."""

from types import ModuleType
from typing import Annotated

from pydantic import Field

from sweep.study.analysis import Stepping, Tolerance
from sweep.study.fields import Whole


class Trajectories(Stepping):
    holds_axes = False

    tolerance: Tolerance = 1e-8  # a series is short, and its error adds up along it
    points: Annotated[Whole, Field(ge=2, le=10**7)] = 2001

    def computation(self) -> ModuleType:
        from sweep.analyses.trajectories import compute

        return compute
