"""[hysteresis]: sweeps up and down a parameter that carry the state along."""

from collections.abc import Sequence
from types import ModuleType

from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Stepping
from sweep.study.fields import Name
from sweep.study.grid import Axis, Grid


class Hysteresis(Stepping):
    holds_axes = False

    parameter: Name | None = None

    def check(self, model: Model, grid: Grid, others: Sequence[str]) -> None:
        super().check(model, grid, others)
        carried_along(self, grid)

    def computation(self) -> ModuleType:
        from sweep.analyses.hysteresis import compute

        return compute


def carried_along(options: Hysteresis, grid: Grid) -> Axis:
    """The axis of a sweep up and down."""
    axes = {axis.name: axis for axis in grid.of_parameters.axes if axis.size > 1}
    if not axes:
        raise StudyError("no parameter is swept. Add one to [sweep].", "hysteresis")
    if options.parameter and options.parameter not in axes:
        problem = (
            f"'{options.parameter}' is no swept parameter. {did_you_mean(options.parameter, axes)}"
        )
        raise StudyError(problem, "hysteresis.parameter")
    return axes[options.parameter or next(iter(axes))]
