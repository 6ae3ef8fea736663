"""What an analysis can need of a system, and why a model cannot meet it. It loads no compiler."""

from dataclasses import replace
from enum import Enum, auto

from sweep.model.model import Model

_NO_PERIOD = (
    "the equations use t, and no period was found that all of the forcing shares. If there is one, "
    "give forcing_period at the top of the study. Otherwise remove this table."
)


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
        return _NO_PERIOD
    if model.events:
        problem = f"it cannot take events, and the model has '{model.events[0].name}'."
        return f"{problem} Remove this table, or the events."
    if need is Need.STEADY_PROBLEM:
        problem = "the equations use t, so they have no equilibria in the usual sense."
        return f"{problem} Remove this table, or the forcing."
    return _NO_PERIOD if model.forcing_period is None else None
