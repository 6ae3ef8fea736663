"""Exact derivatives on the graph. At a corner or a jump they are those of the smooth pieces."""

import math
from collections.abc import Callable, Mapping, Sequence

from kernels.codegen.graph import (
    ONE,
    STEPWISE,
    ZERO,
    Node,
    add,
    call,
    is_sigmoid,
    mask,
    multiply,
    ordered,
)

_SERIES_RANGE = 0.02
SERIES: dict[str, Sequence[float]] = {
    "expm1": [1 / math.factorial(k) for k in range(1, 10)],
    "log1p": [(-1) ** k / (k + 1) for k in range(12)],
    "sin": [1, 0, -1 / 6, 0, 1 / 120, 0, -1 / 5040, 0, 1 / 362880],
    "sinh": [1, 0, 1 / 6, 0, 1 / 120, 0, 1 / 5040, 0, 1 / 362880],
    "tan": [1, 0, 1 / 3, 0, 2 / 15, 0, 17 / 315, 0, 62 / 2835],
    "tanh": [1, 0, -1 / 3, 0, 2 / 15, 0, -17 / 315, 0, 62 / 2835],
    "atan": [1, 0, -1 / 3, 0, 1 / 5, 0, -1 / 7, 0, 1 / 9],
}
"""Of f(u) / u, for the functions that are linear in a small argument."""


def _ratio_slope(f: Node) -> Node:
    """The derivative of f(u) / u. Near 0 the quotient rule would cancel all its digits."""
    (u,), series = f.args, ZERO
    for k in range(len(SERIES[f.op]) - 1, 0, -1):
        series = series * u + k * SERIES[f.op][k]
    quotient = (_PARTIALS[f.op](f, u)[0] - f / u) / u
    return call("choose", call("less", call("abs", u), _SERIES_RANGE), series, quotient)


def _digamma(x: Node) -> Node:
    """For x > 0: by its recurrence, and then its asymptotic series."""
    far = x + 10
    terms = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132)
    tail = add(term / far ** (2 * k) for k, term in enumerate(terms, 1))
    return call("log", far) - 0.5 / far - tail - add(1 / (x + k) for k in range(10))


# The derivative in each argument, from the node itself and its arguments.
_PARTIALS: dict[str, Callable[..., Sequence[Node]]] = {
    "exp": lambda e, x: [e],
    "expm1": lambda e, x: [call("exp", x)],
    "log": lambda e, x: [1 / x],
    "log10": lambda e, x: [1 / x / math.log(10)],
    "log1p": lambda e, x: [1 / (1 + x)],
    "sin": lambda e, x: [call("cos", x)],
    "cos": lambda e, x: [-call("sin", x)],
    "tan": lambda e, x: [1 + e**2],
    "atan": lambda e, x: [1 / (1 + x**2)],
    "sinh": lambda e, x: [call("cosh", x)],
    "cosh": lambda e, x: [call("sinh", x)],
    "tanh": lambda e, x: [1 - e**2],
    "abs": lambda e, x: [call("sign", x)],
    "asin": lambda e, x: [(1 - x**2) ** -0.5],
    "acos": lambda e, x: [-((1 - x**2) ** -0.5)],
    "atan2": lambda e, y, x: [x / (x**2 + y**2), -y / (x**2 + y**2)],
    "asinh": lambda e, x: [(x**2 + 1) ** -0.5],
    "acosh": lambda e, x: [(x**2 - 1) ** -0.5],
    "atanh": lambda e, x: [1 / (1 - x**2)],
    "erf": lambda e, x: [call("exp", -(x**2)) * (2 / math.pi**0.5)],
    "erfc": lambda e, x: [call("exp", -(x**2)) * (-2 / math.pi**0.5)],
    "lgamma": lambda e, x: [_digamma(x)],
    "factorial": lambda e, x: [e * _digamma(x + 1)],
    "ratio": lambda e, a, b: (
        [ZERO, _ratio_slope(a)] if a.args == (b,) else [-(e**2) * _ratio_slope(b), ZERO]
    ),
    "minimum": lambda e, a, b: [call("heaviside", b - a), call("heaviside", a - b)],
    "maximum": lambda e, a, b: [call("heaviside", a - b), call("heaviside", b - a)],
    "plus": lambda e, a, b: [ONE, ONE],
    "times": lambda e, a, b: [b, a],
    "quotient": lambda e, a, b: [1 / b, -e / b],
    "guarded": lambda e, x: [ONE],
    "power": lambda e, x, y: [y * x ** (y - 1), e * call("log", x)],
}

Gradient = dict[int, Node]


def _chained(e: Node, inner: Mapping[Node, Gradient]) -> Gradient:
    if e.op == "choose":  # no product: the branch that is not taken may have no value
        a, b = (inner.get(branch, {}) for branch in e.args[1:])
        return {k: call("choose", e.args[0], a.get(k, ZERO), b.get(k, ZERO)) for k in a | b}
    if e.op == "power" and is_sigmoid(e.args[0]) and not inner.get(e.args[1]):
        # Where exp(u) overflows, the chain rule would multiply infinity by zero.
        (c, rising), order = e.args[0].args, e.args[1]
        share = 1 / (1 + c / rising)
        return {j: order * e * share * du for j, du in inner.get(rising.args[0], {}).items()}
    terms: dict[int, list[Node]] = {}
    partials = () if e.op in ("sum", "product") else _PARTIALS[e.op](e, *e.args)
    for k, argument in enumerate(e.args):
        for direction, slope in inner.get(argument, {}).items():
            if e.op == "sum":
                term = slope
            elif e.op == "product":
                term = multiply([slope, *e.args[:k], *e.args[k + 1 :]])
            else:
                term = partials[k] * slope
            terms.setdefault(direction, []).append(term)
    return {k: total for k, each in terms.items() if (total := add(each)) is not ZERO}


def _forward(roots: Sequence[Node], seeds: Mapping[Node, Gradient]) -> list[Gradient]:
    known, moving = dict(seeds), mask(seeds)
    for e in ordered(roots, lambda e: e.args and e.inputs & moving and e.op not in STEPWISE):
        known[e] = _chained(e, known)
    return [known.get(root, {}) for root in roots]


def gradients(roots: Sequence[Node], symbols: Sequence[Node]) -> list[Gradient]:
    """Each root's derivatives that are not zero, by the position of the symbol."""
    return _forward(roots, {x: {i: ONE} for i, x in enumerate(symbols)})


def matrix(roots: Sequence[Node], symbols: Sequence[Node]) -> list[Node]:
    """All derivatives, row after row."""
    return [row.get(j, ZERO) for row in gradients(roots, symbols) for j in range(len(symbols))]


def along(roots: Sequence[Node], speeds: Mapping[Node, Node]) -> list[Node]:
    """How fast each root changes while the symbols move at these speeds."""
    return [row.get(0, ZERO) for row in _forward(roots, {x: {0: v} for x, v in speeds.items()})]
