"""A system of ODEs, as data."""

import functools
import graphlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sweep.errors import StudyError
from sweep.model import expression
from sweep.model.expression import Expression

LONG_RUN = 1e30  # a time by which all that has a limit has reached it


@dataclass(frozen=True)
class Variable:
    name: str
    label: str | None = None
    bounds: tuple[float, float] | None = None
    nonnegative: bool = False
    wrap: float | None = None
    species: bool | None = None  # meant to be nonnegative, but not known to stay so

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.bounds or (-np.inf, np.inf)
        return max(low, 0.0) if self.nonnegative else low, high

    @property
    def turn(self) -> tuple[float, float] | None:
        """The interval in which an angle is reported."""
        if self.wrap is None:
            return None
        start = self.bounds[0] if self.bounds else -self.wrap / 2
        return start, start + self.wrap


@dataclass(frozen=True)
class Event:
    """It comes ``at`` some times, ``every`` so often, or ``when`` a condition turns true."""

    name: str
    trigger: Literal["at", "every", "when"]
    given: tuple[Expression, ...]  # the times, the period or the condition
    values: Mapping[str, Expression]  # by variable, all from the state just before
    initially: bool = False
    from_trigger: bool = False
    persistent: bool = True

    @property
    def trees(self) -> list[Expression]:
        return [*self.given, *self.values.values()]

    def as_written(self) -> dict[str, Any]:
        given = list(map(expression.text, self.given))
        return {
            self.trigger: given if self.trigger == "at" else given[0],
            "set": {name: expression.text(value) for name, value in self.values.items()},
            **{name: True for name in ("initially", "from_trigger") if getattr(self, name)},
            **({} if self.persistent else {"persistent": False}),
        }


@dataclass(frozen=True)
class Late:
    """The equations in the long run, as `sweep.model.fading` finds them."""

    equations: tuple[Expression, ...]
    fading: tuple[Expression, ...]  # the functions of t that are at their limits in those


@dataclass(frozen=True)
class Model:
    """Equations in the order of ``variables``; definitions in an order that can be evaluated."""

    variables: tuple[Variable, ...]
    parameters: tuple[str, ...]
    equations: tuple[Expression, ...]
    definitions: Mapping[str, Expression]
    forcing_period: Expression | None = None
    bounded: tuple[Variable, ...] = ()  # the definitions that have bounds
    events: tuple[Event, ...] = ()
    outputs: Mapping[str, Expression] = field(default_factory=dict)
    faint: tuple[str, ...] = ()  # the parameters that are zero or nearly so in some cell
    positive: tuple[str, ...] = ()  # those that are above zero in every cell
    complements: int = 0  # so many of the last variables were added by `sweep.model.ends`
    late: Late | None = None
    own_periods: bool = False  # none was given, so each cell has its least

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @functools.cached_property
    def used(self) -> set[str]:
        """The variables, parameters and t that the equations and events depend on."""
        timed = {"t"} if any(event.trigger != "when" for event in self.events) else set()
        return self.inputs([*self.equations, *(e for v in self.events for e in v.trees)]) | timed

    @functools.cached_property
    def in_the_long_run(self) -> "Model":
        """Without what has died away by then. Its attractors are this model's."""
        if self.late is None:
            return self
        model = replace(self, equations=self.late.equations, late=None)
        if "t" in model.used:
            return model
        ended = {k: expression.substituted(d, {"t": LONG_RUN}) for k, d in self.definitions.items()}
        return replace(model, definitions=ended, forcing_period=None)

    @property
    def is_plain_flow(self) -> bool:
        """Without events, and in the long run without t: its equilibria are zeros of equations."""
        return "t" not in self.in_the_long_run.used and not self.events

    def unused(self, name: str) -> str:
        """A name like this one that the model does not have yet."""
        while name in (*self.names, *self.parameters, *self.definitions, *self.outputs):
            name += "_"
        return name

    def inputs(self, expressions: Iterable[Expression]) -> set[str]:
        """The names that ``expressions`` depend on, looking through definitions."""
        return expression.reached(expressions, self.definitions) - self.definitions.keys()

    def evaluate(self, tree: Expression, values: Mapping[str, Any]) -> Any:
        """The value of an expression that may use the definitions."""
        return expression.evaluate(tree, self.with_definitions(values))

    def with_definitions(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, and those of the definitions that they determine."""
        known = dict(values)
        for name, definition in self.definitions.items():
            if expression.names(definition) <= known.keys():
                known[name] = expression.evaluate(definition, known)
        return known

    def whole_turns(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """What to subtract from states to bring their angles into the reported interval."""
        turns = np.zeros_like(x)
        for i, variable in enumerate(self.variables):
            if variable.turn and variable.wrap:
                turns[..., i] = (
                    np.floor((x[..., i] - variable.turn[0]) / variable.wrap) * variable.wrap
                )
        return turns

    def texts(self) -> dict[str, dict[str, Any]]:
        """The equations, definitions and any events as they were understood."""
        return {
            "equations": dict(zip(self.names, map(expression.text, self.equations), strict=True)),
            "definitions": {name: expression.text(d) for name, d in self.definitions.items()},
            **({"events": {e.name: e.as_written() for e in self.events}} if self.events else {}),
        }


def in_order(
    definitions: Mapping[str, Expression], table: str = "definitions"
) -> dict[str, Expression]:
    """The definitions, each after those that it uses."""
    needs = {
        name: sorted(expression.names(d) & definitions.keys()) for name, d in definitions.items()
    }
    try:
        return {
            name: definitions[name] for name in graphlib.TopologicalSorter(needs).static_order()
        }
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise StudyError(
            f"it is defined through itself: {' -> '.join(circle[:20])}. Break the circle.",
            f"{table}.{circle[0]}",
        ) from None


def check_size(
    definitions: Mapping[str, Expression],
    equations: Mapping[str, Expression],
    kind: str = "equations",
) -> None:
    """Refuse what would be too large or too deep once the definitions are written out."""
    measured: dict[Any, tuple[int, int]] = {}
    total = 0
    for table, trees in (("definitions", definitions), (kind, equations)):
        for name, tree in trees.items():
            size, depth = expression.measure(tree, measured)
            if table == "definitions":
                measured[name] = size, depth
            else:
                size = total = total + size
            subject = "with the definitions written out, the model"
            expression.check_limits(size, depth, subject, f"{table}.{name}")
