"""The options of [integrate], and what it asks of a study."""

from collections.abc import Mapping
from typing import Any

from sweep import limits
from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.study.analysis import Analysis, Stepping
from sweep.study.grid import Grid


class Integrate(Stepping):
    groups = ("", "outputs")
    arrays = (
        "chaos_time counter growth_rate limit multiple output peak peak_time peaks lyapunov_mode"
    )
    markers = "integrate"
    holds_axes = False
    reports_outputs = lends = True

    stop_early: bool = True
    spectrum: bool = False

    @classmethod
    def by_default(cls, model: Model, grid: Grid, t_end: float | None) -> dict[str, Any] | None:
        return {}

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        super().check(model, grid, others)
        if self.spectrum and len(model.names) > limits.SPECTRUM_VARIABLES:
            problem = f"it is limited to {limits.SPECTRUM_VARIABLES} variables. Leave it out."
            raise StudyError(problem, "integrate.spectrum")
