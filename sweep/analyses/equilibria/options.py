"""The options of [equilibria], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sweep.errors import StudyError, did_you_mean, listed, located
from sweep.model import infection
from sweep.model.expression import Expression
from sweep.model.model import Model
from sweep.model.parser import parse
from sweep.study.analysis import Analysis
from sweep.study.fields import ByName, Formula, Name, Number, Several
from sweep.study.grid import Grid
from sweep.systems.needs import Need


def _changes(model: Model, rate: Expression, values: Mapping[str, Any]) -> bool:
    return bool(np.nan_to_num(model.evaluate(rate, values)).any())


class Equilibria(Analysis):
    need = Need.STEADY_PROBLEM
    groups = ("equilibria", "hopf", "bifurcations")
    arrays = "invasion line_change line_end line_ends line_unstable multiplicity r0"
    arrays += " obstacle proved unexamined on_switch switch_number switch_weight"

    algebra_seconds: Annotated[Number, Field(ge=0, le=3600)] = 4.0
    infected: Several[Name] | None = None
    new_infections: ByName[Formula] | None = None

    @classmethod
    def by_default(cls, model: Model, grid: Grid, t_end: float | None) -> dict[str, Any] | None:
        return {} if model.is_plain_flow else None

    def variables_read(self, model: Model) -> list[str]:
        return self.infected or []

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        if self.infected:
            self._check_infected(model.in_the_long_run, grid, self.infected)
        elif self.new_infections:
            problem = 'it is missing. new_infections needs it, as in infected = ["E", "I"].'
            raise StudyError(problem, "equilibria.infected")

    def _check_infected(self, model: Model, grid: Grid, infected: list[str]) -> None:
        off = [name for name in model.parameters if name not in grid.dimensions]
        off = [name for name in off if grid.fixed.get(name) == 0]
        healthy = infection.probes(model) | dict.fromkeys([*infected, *off], 0.0)
        with located("equilibria.infected"):
            for name in infected:
                if name not in model.names:
                    raise StudyError(f"'{name}' has no equation. {did_you_mean(name, model.names)}")
                if infected.count(name) > 1:
                    raise StudyError(f"'{name}' is given twice. Keep one.")
            for name in infected:
                equation = model.equations[model.names.index(name)]
                if _changes(model, equation, healthy):
                    feeders = [
                        other
                        for other in model.names
                        if other not in infected
                        and not _changes(model, equation, healthy | {other: 0.0})
                    ]
                    raise StudyError(
                        f"{name} changes even when all of these are 0, so no state is free of "
                        "disease. List every infected class"
                        + (f" (it needs {listed(feeders)} to grow)" if feeders else "")
                        + ", and remove any import of cases."
                    )
        if not (births := self.births(model)):
            example = f'{{ {infected[0]} = "..." }}'
            problem = f"no term looks like one. Copy them from the equations, as in {example}."
            raise StudyError(problem, "equilibria.new_infections")
        for name, term in births.items() if self.new_infections else ():
            with located(f"equilibria.new_infections.{name}"):
                if _changes(model, term, healthy):
                    raise StudyError("it is not 0 when nobody is infected. Leave out that part.")
                if not infection.within(model, name, term):
                    raise StudyError(
                        f"it is no part of the equation of {name}. Copy the term as it stands, "
                        "under the class that the newly infected enter."
                    )

    def births(self, model: Model) -> dict[str, Expression]:
        """The new infections in the equation of each infected class that has any."""
        assert self.infected
        if self.new_infections is None:
            return infection.new_infections(model, self.infected)
        found, known = {}, [*model.names, *model.parameters, *model.definitions]
        for name, text in self.new_infections.items():
            with located(f"equilibria.new_infections.{name}"):
                if name not in self.infected:
                    raise StudyError(f"it is not infected. {did_you_mean(name, self.infected)}")
                found[name] = parse(text, known)
        return found
