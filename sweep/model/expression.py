"""Expression trees: what they hold, their value, and their text."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep import limits
from sweep.errors import StudyError


@dataclass(frozen=True)
class Call:
    """A function, comparison or keyword, or one of: sum, product, negative, inverse, power."""

    function: str
    arguments: tuple["Expression", ...]

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.function, self.arguments))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its hash, which differs from process to process."""
        return Call, (self.function, self.arguments)


Expression = float | str | Call
"""A number, a name or a call."""

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _chosen(*parts: Any) -> Any:
    result = parts[-1]
    for condition, value in zip(parts[-3::-2], parts[-2::-2], strict=True):
        result = np.where(condition != 0, value, result)
    return result


def _each(function: Callable[[float], float]) -> Callable[[Any], Any]:
    def safely(x: float) -> float:
        try:
            return function(x)
        except (ValueError, OverflowError):
            return math.nan

    return np.vectorize(safely, [float])


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1.0 * functools.reduce(test, values)


_NUMPY: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms),
    "negative": np.negative,
    "inverse": lambda x: np.divide(1.0, x),
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "heaviside": lambda x: np.heaviside(x, 0.5),
    "mod": lambda x, y: x - y * np.floor(np.divide(x, y)),
    **{name: _as_number(test) for name, test in COMPARISONS.items()},
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": lambda x: 1.0 * np.logical_not(x),
    "if": _chosen,
    **{name: _each(getattr(math, name)) for name in ("erf", "erfc", "lgamma")},
    "factorial": _each(lambda x: math.gamma(x + 1)),
}


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node, parents first."""
    yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from walk(argument)


def measure(tree: Expression, known: dict[Any, tuple[int, int]]) -> tuple[int, int]:
    """Its size and depth, written out. ``known`` has those of names, and gains those of parts."""
    if not isinstance(tree, Call):
        return known.get(tree, (1, 0)) if isinstance(tree, str) else (1, 0)
    if id(tree) not in known:
        sizes, depths = zip(*(measure(part, known) for part in tree.arguments), strict=True)
        known[id(tree)] = 1 + sum(sizes), 1 + max(depths)
    return known[id(tree)]


def check_limits(size: int, depth: int, subject: str, place: str) -> None:
    if size > limits.EXPRESSION_SIZE or depth > limits.NESTING:
        raise StudyError(
            f"{subject} has {size:,} operations nested {depth} deep. The limits are "
            f"{limits.EXPRESSION_SIZE:,} and {limits.NESTING}: simplify it.",
            place,
        )


def checked(tree: Expression, place: str = "", subject: str = "it") -> Expression:
    """The tree, unless it is too large or too deep."""
    check_limits(*measure(tree, {}), subject, place)
    return tree


def names(expression: Expression) -> set[str]:
    """The names used, other than pi."""
    return {node for node in walk(expression) if isinstance(node, str)} - {"pi"}


def reached(trees: Iterable[Expression], definitions: Mapping[str, Expression]) -> set[str]:
    """The names used, also within definitions. Each of those comes after the ones that it uses."""
    found = set().union(*map(names, trees))
    for name, definition in reversed(list(definitions.items())):
        found |= names(definition) if name in found else set()
    return found


def depending(sources: Iterable[str], definitions: Mapping[str, Expression]) -> set[str]:
    """Those names, and the definitions that depend on them. These are in the same order."""
    found = set(sources)
    for name, definition in definitions.items():
        found |= {name} if names(definition) & found else set()
    return found


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The value, for numbers or arrays. Outside a function's domain it is NaN."""
    if isinstance(expression, str):
        return math.pi if expression == "pi" else values[expression]
    if not isinstance(expression, Call):
        return expression
    with np.errstate(all="ignore"):
        if expression.function != "product":
            function = _NUMPY.get(expression.function) or getattr(np, expression.function)
            return function(*(evaluate(argument, values) for argument in expression.arguments))
        above, below = ([evaluate(f, values) for f in side] for side in as_fraction(expression))
        return np.divide(math.prod(above), math.prod(below))


def as_fraction(tree: Expression) -> tuple[list[Expression], list[Expression]]:
    """The factors above and below the line. With one division, 3/10 is 0.3 and 1/49*49 is 1."""
    if not isinstance(tree, Call):
        return [tree], []
    if tree.function == "power" and (k := operand_of("negative", tree.arguments[1])) is not None:
        return [], [Call("power", (tree.arguments[0], k))]
    if tree.function not in ("product", "inverse", "negative"):
        return [tree], []
    sides = zip(*map(as_fraction, tree.arguments), strict=True)
    above, below = ([factor for part in side for factor in part] for side in sides)
    if tree.function == "negative":
        above.append(-1.0)
    return (below, above) if tree.function == "inverse" else (above, below)


def substituted(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, Call):
        parts = tuple(substituted(argument, values) for argument in expression.arguments)
        return Call(expression.function, parts)
    return values.get(expression, expression) if isinstance(expression, str) else expression


def written_out(
    definitions: Mapping[str, Expression], values: Mapping[str, Expression] = {}
) -> dict[str, Expression]:
    """The values, and each definition with those and the earlier definitions put in."""
    found = dict(values)
    for name, definition in definitions.items():
        found[name] = substituted(definition, found)
    return found


def total(terms: Sequence[Expression]) -> Expression:
    return Call("sum", tuple(terms)) if len(terms) > 1 else terms[0] if terms else 0.0


def product(factors: Sequence[Expression]) -> Expression:
    """With its numbers gathered in front, and its sign outside, as the parser would give it."""
    flat: list[Expression] = []
    number = 1.0
    for factor in factors:
        positive = operand_of("negative", factor)
        number, inner = (number, factor) if positive is None else (-number, positive)
        flat += arguments_of("product", inner) or [inner]
    number *= math.prod(part for part in flat if isinstance(part, float))
    flat = [part for part in flat if not isinstance(part, float)]
    if not flat:
        return number
    flat.sort(key=lambda part: operand_of("inverse", part) is not None)
    if abs(number) != 1 or operand_of("inverse", flat[0]) is not None:
        flat.insert(0, abs(number))
    size = Call("product", tuple(flat)) if len(flat) > 1 else flat[0]
    return Call("negative", (size,)) if number < 0 else size


def is_condition(tree: Expression) -> bool:
    return isinstance(tree, Call) and tree.function in (*COMPARISONS, "and", "or", "not")


def arguments_of(function: str, tree: Expression | None) -> tuple[Expression, ...]:
    """Empty unless it is a call of that function."""
    return tree.arguments if isinstance(tree, Call) and tree.function == function else ()


def operand_of(function: str, tree: Expression) -> Expression | None:
    return next(iter(arguments_of(function, tree)), None)


_BINDING = {"or": -3, "and": -2, "not": -1, **dict.fromkeys(COMPARISONS, 0)}
_BINDING |= {"sum": 1, "negative": 2, "product": 2, "inverse": 2, "power": 3}


def text(expression: Expression, binding: int = -4) -> str:
    """The expression in plain ASCII with every product written out. It parses back to itself."""
    if isinstance(expression, str):
        return expression
    if not isinstance(expression, Call):
        return repr(expression).removesuffix(".0")
    function, (first, *rest) = expression.function, expression.arguments
    if function == "sum":
        written = text(first, 1) + "".join(
            _joined(term, "negative", " - ", " + ", 1) for term in rest
        )
    elif function == "product":
        written = text(first, 2) + "".join(_joined(part, "inverse", "/", "*", 2) for part in rest)
    elif function == "negative":
        written = "-" + text(first, 1)
    elif function == "power":
        written = f"{text(first, 3)}^{text(rest[0], 3)}"
    elif function == "inverse":
        written = f"1/{text(first, 2)}"
    elif function == "not":
        written = f"not {text(first, 0)}"
    elif function in _BINDING:
        parts = (text(part, _BINDING[function]) for part in expression.arguments)
        written = f" {function} ".join(parts)
    else:
        return f"{function}({', '.join(map(text, expression.arguments))})"
    return f"({written})" if _BINDING[function] <= binding else written


def _joined(part: Expression, undoing: str, undo: str, do: str, binding: int) -> str:
    operand = operand_of(undoing, part)
    return do + text(part, binding) if operand is None else undo + text(operand, binding)
