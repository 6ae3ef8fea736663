"""The options of [trajectories], and what it asks of a study."""

from typing import Annotated, Any

from pydantic import Field

from sweep.model.model import Model
from sweep.study.analysis import Stepping, Tolerance
from sweep.study.fields import Whole
from sweep.study.grid import Grid


class Trajectories(Stepping):
    groups = ("trajectories",)
    arrays = "output outputs t"
    markers = "series_of_outputs"
    holds_axes = False
    reports_outputs = True

    tolerance: Tolerance = 1e-8  # a series is short, and its error adds up along it
    points: Annotated[Whole, Field(ge=2, le=10**7)] = 2001

    @classmethod
    def by_default(cls, model: Model, grid: Grid, t_end: float | None) -> dict[str, Any] | None:
        return None if grid.axes else {"t_end": t_end} if t_end else {}
