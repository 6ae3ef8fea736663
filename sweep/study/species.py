"""What becomes of the variables that are marked as species."""

import dataclasses
from collections.abc import Mapping

from sweep.model import signs
from sweep.model.model import Model, Variable
from sweep.model.ranges import Range
from sweep.study.grid import Grid


def with_signs(model: Model, grid: Grid, ranges: Mapping[str, Range]) -> Model:
    """A species is nonnegative if that is proved for every cell, and throughout the ``ranges``.

    The others keep their mark only where it can matter: for the equilibria that one start leads to.
    """
    if not any(variable.species for variable in model.variables):
        return model
    ends = {name: [value] for name, value in grid.fixed.items()}
    ends |= {axis.name: [axis.values().min(), axis.values().max()] for axis in grid.axes}
    ends |= {name: [*span, *ends.get(name, ())] for name, span in ranges.items()}
    given = {name: (float(min(values)), float(max(values))) for name, values in ends.items()}
    starts = {name: tree for name, tree in grid.derived.items() if name not in ranges}
    proved = signs.nonnegative(model, given, starts)
    matters = model.is_plain_flow and not any(axis.initial for axis in grid.axes)

    def decided(variable: Variable) -> Variable:
        if variable.species and variable.name in proved and not variable.wrap:
            return dataclasses.replace(variable, nonnegative=True, species=None)
        return dataclasses.replace(variable, species=(variable.species and matters) or None)

    return dataclasses.replace(model, variables=tuple(map(decided, model.variables)))
