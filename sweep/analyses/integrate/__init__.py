"""[integrate]: simulating each cell until its fate is established."""

from collections.abc import Sequence
from types import ModuleType

from sweep import limits
from sweep.errors import StudyError
from sweep.model.model import Model
from sweep.study.analysis import Stepping
from sweep.study.grid import Grid


class Integrate(Stepping):
    holds_axes = False

    stop_early: bool = True
    spectrum: bool = False

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        super().check(model, grid, others)
        if self.spectrum and len(model.names) > limits.SPECTRUM_VARIABLES:
            problem = f"it is limited to {limits.SPECTRUM_VARIABLES} variables. Leave it out."
            raise StudyError(problem, "integrate.spectrum")

    def computation(self) -> ModuleType:
        from sweep.analyses.integrate import compute

        return compute
