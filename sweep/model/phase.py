"""A forced model as an autonomous one, with the phase of the forcing as a last variable."""

import dataclasses
import math

from sweep.model.expression import Call, is_condition, product, substituted, walk, written_out
from sweep.model.model import Model, Variable

_STEPS = ("floor", "ceil", "mod", "heaviside", "sign", "abs", "min", "max")


def with_phase(model: Model) -> Model:
    """The model itself, unless it is forced."""
    if model.forcing_period is None:
        return model
    name = "phase"
    while name in (*model.names, *model.parameters, *model.definitions):
        name += "_"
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


def is_smooth_in_time(model: Model) -> bool:
    nodes = (
        node for tree in (*model.equations, *model.definitions.values()) for node in walk(tree)
    )
    calls = (node for node in nodes if isinstance(node, Call))
    return "t" not in model.inputs(c for c in calls if c.function in _STEPS or is_condition(c))
