"""A foreign model on its way to the tables of a study file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sweep import limits
from sweep.errors import StudyError
from sweep.model import expression
from sweep.model.expression import Call, Expression, text
from sweep.model.model import Event, in_order
from sweep.model.names import FUNCTIONS, KEYWORDS, LATER_FUNCTIONS, canonical

_RESERVED = {"t", "pi", *FUNCTIONS, *LATER_FUNCTIONS, *KEYWORDS}


def unsupported(what: str, place: str) -> StudyError:
    return StudyError(f"{what} not supported. Take this out of the model, or replace it.", place)


def number(value: float) -> Expression:
    """As the parser would give it: a tree holds no negative number."""
    return Call("negative", (-float(value),)) if value < 0 else float(value) + 0.0


def call(function: str, *arguments: Expression) -> Expression:
    """A chain such as a + b + c, or a table of cases, is kept flat."""
    if function in ("sum", "product", "and", "or"):
        first = arguments[0]
        if isinstance(first, Call) and first.function == function:
            arguments = (*first.arguments, *arguments[1:])
        return Call(function, arguments) if len(arguments) > 1 else first
    last = arguments[-1]
    if function == "if" and isinstance(last, Call) and last.function == "if":
        arguments = (*arguments[:-1], *last.arguments)
    return Call(function, arguments)


def minus(a: Expression, b: Expression) -> Expression:
    return call("sum", a, call("negative", b))


def over(a: Expression, b: Expression) -> Expression:
    return call("product", a, call("inverse", b))


def checked(tree: Expression, place: str) -> Expression:
    size, depth = expression.measure(tree, {})
    if size > limits.EXPRESSION_SIZE or depth > limits.NESTING:
        raise StudyError(
            f"it has {size:,} operations nested {depth} deep. The limits are "
            f"{limits.EXPRESSION_SIZE:,} and {limits.NESTING}: simplify it.",
            place,
        )
    return tree


@dataclass
class Draft:
    """Everything is by our names, which `name` gives out."""

    title: str | None = None
    equations: dict[str, Expression] = field(default_factory=dict)
    definitions: dict[str, Expression] = field(default_factory=dict)
    functions: dict[str, tuple[list[str], Expression]] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    initial: dict[str, Expression] = field(default_factory=dict)
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    species: list[str] = field(default_factory=list)  # nonnegative, if the equations bear it out
    t_end: float | None = None  # of a time series
    notes: list[str] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)  # ours, by the file's own
    _taken: set[str] = field(default_factory=lambda: set(_RESERVED))

    def declare(self, names: Iterable[str]) -> None:
        """Each keeps its spelling if it can. The rest give way to all of those."""
        for name in sorted(dict.fromkeys(names), key=lambda name: name in _RESERVED):
            self.names[name] = ours = self.fresh(name)
            if ours != name:
                self.notes.append(f"{name} is renamed {ours}, since that name is taken here.")

    def fresh(self, wanted: str) -> str:
        name = canonical(wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def with_values(self, tree: Expression, values: Mapping[str, Expression]) -> Expression:
        """With other values for some names, also within the definitions that it uses."""
        new = dict(values)
        for name, definition in in_order(self.definitions).items():
            if not expression.names(definition).isdisjoint(new):
                new[name] = expression.substituted(definition, new)
        return expression.substituted(tree, new)

    def tables(self) -> dict[str, Any]:
        def start(tree: Expression) -> float | str:
            plain = expression.operand_of("negative", tree) or tree
            return float(text(tree)) if isinstance(plain, float) else text(tree)

        for name, value in self.parameters.items():
            if not math.isfinite(value):
                raise unsupported(f"its value is {value}, and such values are", name)
        tables = {
            "title": self.title,
            "equations": {name: text(rate) for name, rate in self.equations.items()},
            "definitions": {name: text(tree) for name, tree in self.definitions.items()},
            "functions": {
                f"{name}({', '.join(arguments)})": text(body)
                for name, (arguments, body) in self.functions.items()
            },
            "events": {event.name: event.as_written() for event in self.events},
            "parameters": self.parameters,
            "initial": {name: start(self.initial[name]) for name in self.equations},
            "variables": {name: options for name, options in self.variables.items() if options},
        }
        return {name: table for name, table in tables.items() if table}
