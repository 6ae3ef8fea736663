"""A foreign model on its way to the tables of a study file."""

import copy
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweep.errors import StudyError
from sweep.model import expression
from sweep.model.expression import Call, Expression, arguments_of, checked, text
from sweep.model.model import Event, in_order
from sweep.model.names import FUNCTIONS, KEYWORDS, LATER_FUNCTIONS, canonical

_RESERVED = {"t", "pi", *FUNCTIONS, *LATER_FUNCTIONS, *KEYWORDS}


def _plain(name: str) -> str:
    """The nearest name that the equation language allows."""
    name = re.sub(r"^(?=\d|$)|\W", "_", canonical(name), flags=re.ASCII)
    return f"{name}_" if name in _RESERVED else name


def unsupported(what: str, place: str) -> StudyError:
    return StudyError(f"{what} not supported. Take this out of the model, or replace it.", place)


def number(value: float) -> Expression:
    """As the parser would give it: a tree holds no negative number."""
    return Call("negative", (-float(value),)) if value < 0 else float(value) + 0.0


def call(function: str, *arguments: Expression) -> Expression:
    """A chain such as a + b + c, or a table of cases, is kept flat."""
    first, last = arguments[0], arguments[-1]
    if function in ("sum", "product", "and", "or"):
        arguments = (*(arguments_of(function, first) or [first]), *arguments[1:])
        return Call(function, arguments) if len(arguments) > 1 else first
    if function == "if":
        arguments = (*arguments[:-1], *(arguments_of("if", last) or [last]))
    return Call(function, arguments)


def builder(function: str) -> Callable[..., Expression]:
    return lambda *arguments: call(function, *arguments)


def minus(a: Expression, b: Expression) -> Expression:
    return call("sum", a, call("negative", b))


def over(a: Expression, b: Expression) -> Expression:
    return call("product", a, call("inverse", b))


class Conversion(NamedTuple):
    """A start that the file gives as an amount where a concentration is meant, or the reverse."""

    value: float
    volume: str
    is_amount: bool

    def tree(self, given: Expression) -> Expression:
        return over(given, self.volume) if self.is_amount else call("product", given, self.volume)

    def at(self, size: float) -> float:
        return float(expression.evaluate(self.tree(self.value), {self.volume: size}))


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
    constants: dict[str, Expression] = field(default_factory=dict)  # worked out once, at the start
    converted: dict[str, Conversion] = field(default_factory=dict)  # at the file's own volumes
    t_end: float | None = None  # of a time series
    notes: list[str] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)  # ours, by the file's own
    _taken: set[str] = field(default_factory=set)

    def declare(self, names: Iterable[str]) -> None:
        """Each keeps its spelling if it can. The rest give way to all of those."""
        for name in sorted(dict.fromkeys(names), key=lambda name: _plain(name) != name):
            self.names[name] = ours = self.fresh(name)
            if ours != name:
                self.notes.append(f"{name} is renamed {ours}, since that name is not free here.")

    def fresh(self, wanted: str) -> str:
        name = _plain(wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def with_values(self, tree: Expression, values: Mapping[str, Expression]) -> Expression:
        """With other values for some names, also within the definitions that it uses."""
        changed = self.depending(values)
        inner = {name: d for name, d in in_order(self.definitions).items() if name in changed}
        return expression.substituted(tree, expression.written_out(inner, values))

    def inlined(self, tree: Expression, arguments: Mapping[str, Expression] = {}) -> Expression:
        """With the functions that it calls written out, so that it shows all that it reads."""
        if not isinstance(tree, Call):
            return expression.substituted(tree, arguments)
        parts = tuple(self.inlined(part, arguments) for part in tree.arguments)
        if tree.function not in self.functions:
            return Call(tree.function, parts)
        names, body = self.functions[tree.function]
        if len(parts) != len(names):
            count = f"{len(names)} argument{'s' * (len(names) > 1)}"
            raise StudyError(f"{tree.function} takes {count}, not {len(parts)}.")
        return checked(self.inlined(body, dict(zip(names, parts, strict=True))))

    def depending(self, names: Iterable[str]) -> set[str]:
        return expression.depending(names, in_order(self.definitions))

    def edited(self, values: Mapping[str, float], varied: Collection[str]) -> "Draft":
        """As if the file had these values. What follows from a varied name stays an expression."""
        new = Draft(**{key: copy.copy(part) for key, part in vars(self).items()})
        values = {name: value for name, value in values.items() if name not in varied}
        for name, given in self.converted.items():
            if name in values or (name in varied and name in self.parameters):
                continue
            if given.volume in values:
                values[name] = given.at(values[given.volume])
            elif given.volume in varied and name in new.initial:
                new.initial[name] = given.tree(number(given.value))
            elif given.volume in varied:
                own = new.fresh(f"{name}_{'amount' if given.is_amount else 'concentration'}")
                del new.parameters[name]
                new.parameters[own], new.constants[name] = given.value, given.tree(own)
        new.parameters |= {name: values[name] for name in new.parameters if name in values}
        new.initial |= {name: number(values[name]) for name in new.initial if name in values}
        new._place_constants(varied)
        return new

    def _place_constants(self, varied: Collection[str]) -> None:
        """Each becomes a definition; or, to remember a start that varies, a variable at rest."""
        opening: dict[str, Expression] = {"t": 0.0}
        changing = self.depending({"t", *self.equations})
        parts = {**self.definitions, **self.initial, **self.constants}
        for name, tree in in_order(parts, "initial").items() if self.constants else ():
            if name in changing and name not in varied:
                opening[name] = expression.substituted(tree, opening)
            elif name in self.constants:
                value = checked(expression.substituted(tree, opening), name)
                if expression.names(value) & changing:
                    self.equations[name], self.initial[name] = 0.0, value
                else:
                    self.definitions[name] = value
        self.constants = {}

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
