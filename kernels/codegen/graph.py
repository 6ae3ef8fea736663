"""Equations as a graph in which equal parts are one node, so that work on them is done once.

Like terms and like factors are merged, but nothing is multiplied out: a graph is about as large as
the text that it came from, however often a definition is used.
"""

import math
import operator
import weakref
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

COMPARISONS = ("less", "at_most", "equal")
LOGIC = (*COMPARISONS, "both", "either", "negation")
JUMPS = (*COMPARISONS, "sign", "heaviside", "floor")
STEPWISE = {*LOGIC, *JUMPS, "finite"}
KINKS = (*JUMPS, "abs", "minimum", "maximum")
AS_WRITTEN = {"plus": operator.add, "times": operator.mul, "quotient": operator.truediv}
"""Arithmetic that rounds once for each operation, and is never merged or reordered."""

_EXACT_BITS = 2048  # (2*x)^1e9 must not be worked out in whole numbers

_DECIDED: dict[str, Callable[..., Any]] = {
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "both": operator.mul,
    "either": max,
    "negation": operator.not_,
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "heaviside": lambda x: Fraction((x > 0) + (x >= 0), 2),
}

_nodes: weakref.WeakValueDictionary[Any, "Node"] = weakref.WeakValueDictionary()
_bits: dict[str, int] = {}


class Node:
    """A number, a symbol, a sum, a product, a power, or a function of `kernels.simd.elementary`.

    Make one with the functions of this module, or with Python's operators.
    """

    __slots__ = ("__weakref__", "args", "inputs", "op", "rank", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        # Orders arguments by content alone, so that every process generates the same code.
        self.rank: int = hash((zlib.crc32(f"{op}{value}".encode()), *(a.rank for a in args)))
        self.inputs: int = _bits.setdefault(value, 1 << len(_bits)) if op == "symbol" else 0
        for argument in args:
            self.inputs |= argument.inputs

    def __add__(self, other: Any) -> "Node":
        return add([self, node(other)])

    def __sub__(self, other: Any) -> "Node":
        return self + -node(other)

    def __rsub__(self, other: Any) -> "Node":
        return -self + other

    def __mul__(self, other: Any) -> "Node":
        return multiply([self, node(other)])

    def __truediv__(self, other: Any) -> "Node":
        return self * node(other) ** -1

    def __rtruediv__(self, other: Any) -> "Node":
        return self**-1 * other

    def __pow__(self, other: Any) -> "Node":
        return power(self, node(other))

    def __neg__(self) -> "Node":
        return self * -1

    __radd__, __rmul__ = __add__, __mul__


def _made(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    found = _nodes.get((op, args, value))
    if found is None:
        found = _nodes[op, args, value] = Node(op, args, value)
    return found


def node(value: Node | Fraction | float) -> Node:
    """A float stands for the decimal that was typed, so 0.1 x + 0.9 x is x."""
    if isinstance(value, Node):
        return value
    if isinstance(value, float):
        if not math.isfinite(value):
            return _made("power", (ZERO, node(-1))) * (0 if math.isnan(value) else value > 0 or -1)
        value = Fraction(repr(value))
    return _made("number", value=Fraction(value))


def symbol(name: str) -> Node:
    return _made("symbol", value=name)


def numbered(prefix: str, count: int) -> tuple[Node, ...]:
    """x0, x1, ...: a user's names never reach generated code."""
    return tuple(symbol(f"{prefix}{i}") for i in range(count))


ZERO, ONE, T = node(0), node(1), symbol("t")


@dataclass(frozen=True)
class Event:
    """It fires when its level rises. See `kernels.table.EventTraits`."""

    level: Node
    values: Mapping[int, Node]  # by variable
    initially: bool
    from_trigger: bool
    persistent: bool


@dataclass(frozen=True)
class System:
    """x' = field(t, x, p)."""

    state: tuple[Node, ...]
    parameters: tuple[Node, ...]
    field: tuple[Node, ...]
    events: tuple[Event, ...] = ()
    totals: tuple[Mapping[int, Node], ...] = ()  # that are conserved: each variable's weight

    @property
    def flowing(self) -> int:
        """The `mask` of the variables, without those that only events change."""
        assigned = {i for event in self.events for i in event.values}
        held = (self.state[i] for i in assigned if self.field[i] is ZERO)
        return mask(self.state) & ~mask(held)


def mask(symbols: Iterable[Node]) -> int:
    """A node depends on one of these if its ``inputs`` share a bit with the result."""
    result = 0
    for each in symbols:
        result |= each.inputs
    return result


def parts(op: str, e: Node) -> tuple[Node, ...]:
    """The terms or the factors."""
    return e.args if e.op == op else (e,)


def _joined(op: str, args: list[Node], number: Fraction, neutral: int) -> Node:
    args.sort(key=lambda argument: argument.rank)
    args = [node(number), *args] if number != neutral or not args else args
    return _made(op, tuple(args)) if len(args) > 1 else args[0]


def coefficient(e: Node) -> tuple[Fraction, Node]:
    """The number in front, and the rest."""
    if e.op == "number":
        return e.value, ONE
    if e.op == "product" and e.args[0].op == "number":
        rest = e.args[1:]
        return e.args[0].value, _made("product", rest) if len(rest) > 1 else rest[0]
    return ONE.value, e


def base_and_exponent(e: Node) -> tuple[Node, Node]:
    return (e.args[0], e.args[1]) if e.op == "power" else (e, ONE)


def linear_form(terms: Iterable[Node], depth: float = math.inf) -> dict[Node, Fraction]:
    """The coefficient of each term, looking that deep into sums. The constant is that of ONE."""
    form: dict[Node, Fraction] = {}
    for term in terms:
        times, rest = coefficient(term)
        form[rest] = form[rest] + times if rest in form else times
    while depth > 0 and (sums := {e: form.pop(e) for e in list(form) if e.op == "sum"}):
        depth -= 1
        for inner, outer in sums.items():
            for times, rest in map(coefficient, inner.args):
                form[rest] = form.get(rest, 0) + outer * times
    return form


def add(terms: Iterable[Node]) -> Node:
    """A sum within a sum is kept whole unless terms cancel: a flux then rounds alike everywhere."""
    terms = [term for term in terms if term is not ZERO]
    if len(terms) == 1:
        return terms[0]
    form = linear_form(terms, 0)
    if any(e.op == "sum" for e in form) and 0 in (opened := linear_form(terms, 1)).values():
        form = opened
    constant = form.pop(ONE, ZERO.value)
    return _joined("sum", [_times(k, e) for e, k in form.items() if k], constant, 0)


def _times(number: Fraction, e: Node) -> Node:
    return e if number == 1 else _made("product", (node(number), *parts("product", e)))


def multiply(factors: Iterable[Node]) -> Node:
    """Powers of one base are merged, so that x^n / x has a value at x = 0."""
    number, alike = ONE.value, dict[Node, list[Node]]()
    for factor in factors:
        for part in parts("product", factor):
            if part.op == "number":
                number *= part.value
            else:
                alike.setdefault(base_and_exponent(part)[0], []).append(part)
    if number == 0 and ZERO not in alike:
        return ZERO
    merged = [
        power(base, add(base_and_exponent(e)[1] for e in same)) if len(same) > 1 else same[0]
        for base, same in alike.items()
    ]
    if any(e.op in ("number", "product") for e in merged):
        return multiply([node(number), *merged])
    return _joined("product", merged, number, 1)


def is_whole(e: Node) -> bool:
    return e.op == "number" and e.value.denominator == 1


def power(base: Node, exponent: Node) -> Node:
    if exponent is ZERO or base is ONE:
        return ONE
    if exponent is ONE:
        return base
    if is_whole(exponent):
        if base.op == "number" and (base.value or exponent.value > 0):
            bits = max(abs(base.value.numerator), base.value.denominator).bit_length() - 1
            if bits * abs(exponent.value) <= _EXACT_BITS:
                return node(base.value**exponent.value.numerator)
        if base.op == "product" and (base.args[0].op != "number" or abs(exponent.value) <= 64):
            return multiply(power(factor, exponent) for factor in base.args)
        if base.op == "power":
            return power(base.args[0], base.args[1] * exponent)
    if base.op == "exp":
        return call("exp", base.args[0] * exponent)
    if base.op == "power" and is_sigmoid(base.args[0]):
        return power(base.args[0], base.args[1] * exponent)
    return _made("power", (base, exponent))


def is_sigmoid(e: Node) -> bool:
    """Whether it is c + exp(u) with c > 0: what stands beneath a logistic function."""
    return e.op == "sum" and [a.op for a in e.args] == ["number", "exp"] and e.args[0].value > 0


def call(function: str, *arguments: Any) -> Node:
    args = tuple(map(node, arguments))
    if function == "sqrt":
        return args[0] ** Fraction(1, 2)
    if function in ("sum", "product"):
        return (add if function == "sum" else multiply)(args)
    if function == "power":
        return power(*args)
    if {function, args[0].op} == {"exp", "log"}:
        return args[0].args[0]
    if (function, args[0]) in (("exp", ZERO), ("log", ONE)):
        return ONE if function == "exp" else ZERO
    if function in _DECIDED and all(argument.op == "number" for argument in args):
        return node(_DECIDED[function](*(argument.value for argument in args)))
    if function in AS_WRITTEN and args[0].op == args[1].op == "number" and args[1] is not ZERO:
        return node(AS_WRITTEN[function](*(float(argument.value) for argument in args)))
    if function == "choose" and (args[0].op == "number" or args[1] is args[2]):
        return args[2 if args[0] is ZERO else 1]
    if function in ("both", "either") and (decisive := node(int(function == "either"))) in args:
        return decisive
    return _made(function, args)


def ordered(roots: Iterable[Node], enter: Callable[[Node], Any] = bool) -> list[Node]:
    """Each node once, after its arguments. Those that ``enter`` refuses are passed over whole."""
    found: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        e, ready = stack.pop()
        if ready:
            found.append(e)
        elif e not in seen and enter(e):
            seen.add(e)
            stack += [(e, True), *((argument, False) for argument in reversed(e.args))]
    return found


def rewritten(roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
    """From the leaves up, each node with its new arguments, as ``rule`` changes it."""
    new: dict[Node, Node] = {}
    for e in ordered(roots):
        args = tuple(new[argument] for argument in e.args)
        new[e] = rule(e if args == e.args else call(e.op, *args))
    return [new[root] for root in roots]


def substituted(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """With these nodes replaced, all at once."""
    new = dict(values)
    for e in ordered(roots, lambda e: e not in values):
        args = tuple(new[argument] for argument in e.args)
        new[e] = e if args == e.args else call(e.op, *args)
    return [new[root] for root in roots]
