"""A forced model as an autonomous one, with the phase of the forcing as a last variable."""

import dataclasses
import math

from sweep.model.expression import Call, product, substituted, written_out
from sweep.model.model import Model, Variable


def with_phase(model: Model) -> Model:
    """The model itself, unless it is forced."""
    if model.forcing_period is None:
        return model
    name = model.unused("phase")
    period = substituted(model.forcing_period, written_out(model.definitions))
    time = {"t": product([1 / math.tau, name, period])}
    return dataclasses.replace(
        model,
        variables=(*model.variables, Variable(name, bounds=(0.0, math.tau), wrap=math.tau)),
        equations=(
            *(substituted(tree, time) for tree in model.equations),
            product([math.tau, Call("inverse", (period,))]),
        ),
        definitions={key: substituted(tree, time) for key, tree in model.definitions.items()},
        forcing_period=None,
    )
