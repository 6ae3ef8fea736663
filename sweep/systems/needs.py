"""What an analysis can need of a system, and why a model cannot meet it. It loads no compiler."""

from dataclasses import replace
from enum import Enum, auto

from sweep.model.model import Model


class Need(Enum):
    EVOLUTION = auto()  # orbits from a start
    ATTRACTORS = auto()  # sets that orbits from many starts can share
    STEADY_PROBLEM = auto()  # equilibria, and their stability
    CONTINUATION = auto()  # branches of equilibria, or under a forcing of cycles


def refusal(model: Model, need: Need) -> str | None:
    """Why the table that has this need cannot run on the model, and what to do; None if it can."""
    if need is Need.EVOLUTION or model.is_plain_flow:
        return None
    model = model.in_the_long_run
    if need is Need.ATTRACTORS:
        lasting = tuple(event for event in model.events if event.trigger != "at")
        if model.forcing_period is not None or "t" not in replace(model, events=lasting).used:
            return None
        problem = "the equations use t, and attractors need the forcing to repeat."
        return f"{problem} Give forcing_period at the top of the study."
    if model.events:
        problem = f"it cannot take events, and the model has '{model.events[0].name}'."
        return f"{problem} Remove this table, or the events."
    if need is Need.STEADY_PROBLEM:
        problem = "the equations use t, so they have no equilibria in the usual sense."
        return f"{problem} Remove this table, or the forcing."
    if model.forcing_period is None:
        problem = "the equations use t. If the forcing repeats, give forcing_period."
        return f"{problem} Otherwise remove this table."
    return None
