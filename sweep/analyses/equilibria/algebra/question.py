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
    pieces: tuple["Question", ...] | None = None  # of a model with switches: each is smooth
    margins: tuple[Expression, ...] = ()  # of a piece: they are positive where it holds
    where: tuple[Expression, ...] = ()  # the same, as conditions in the user's own model
    weighted: bool = False  # it is a switch, and its last variable is Filippov's weight
