"""What the program is asked. This module does not import sympy."""

from collections.abc import Mapping
from dataclasses import dataclass

from sweep.model.expression import Expression
from sweep.model.model import Model


@dataclass(frozen=True)
class Question:
    whole: Model
    model: Model  # on the level set of its totals
    invariant: list[bool]  # for each variable of that
    signs: dict[str, int]  # of each parameter throughout the study; 0 if it takes both
    decades: dict[str, int]  # and its usual size
    infected: list[str]
    births: Mapping[str, Expression]
    seconds: float
