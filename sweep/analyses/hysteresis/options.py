"""The options of [hysteresis], and what it asks of a study."""

from collections.abc import Mapping

from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Analysis, Stepping
from sweep.study.fields import Name
from sweep.study.grid import Axis, Grid


class Hysteresis(Stepping):
    groups = ("hysteresis",)
    holds_axes = False

    parameter: Name | None = None

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        super().check(model, grid, others)
        carried_along(self, grid)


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
