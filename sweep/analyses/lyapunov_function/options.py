"""The options of [lyapunov], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sweep.errors import StudyError, located
from sweep.model.expression import Expression
from sweep.model.model import Model, check_size
from sweep.model.parser import parse
from sweep.study.analysis import Analysis
from sweep.study.fields import Formula, Whole
from sweep.study.grid import Grid
from sweep.systems.needs import Need


class LyapunovFunction(Analysis):
    need = Need.STEADY_PROBLEM
    groups = ("lyapunov",)

    function: Formula
    samples: Annotated[Whole, Field(ge=16, le=10**7)] = 20_000

    def variables_read(self, model: Model) -> list[str]:
        used = model.inputs([lyapunov_function(self, model)])
        return [x for x, star in zip(model.names, starred(model), strict=True) if used & {x, star}]

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        lyapunov_function(self, model)


def starred(model: Model) -> list[str]:
    """The names by which a Lyapunov function refers to the equilibrium."""
    return [f"{name}_star" for name in model.names]


def lyapunov_function(options: LyapunovFunction, model: Model) -> Expression:
    with located("lyapunov.function"):
        for name in set(starred(model)) & {*model.parameters, *model.names, *model.definitions}:
            raise StudyError(f"{name} means the equilibrium here. Rename the model's own {name}.")
        tree = parse(
            options.function, [*model.names, *starred(model), *model.parameters, *model.definitions]
        )
        if not model.inputs([tree]) & set(model.names):
            raise StudyError("it uses no state variable. Write V in terms of them.")
        check_size(model.definitions, {"function": tree})
    return tree
