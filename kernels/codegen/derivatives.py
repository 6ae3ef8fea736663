"""Exact derivatives on the graph. At a corner or a jump they are those of the smooth pieces."""

from collections.abc import Callable, Mapping, Sequence

from kernels.codegen.graph import ONE, ZERO, Node, add, call, mask, multiply, ordered

# The derivative in each argument, from the node itself and its arguments.
_PARTIALS: dict[str, Callable[..., Sequence[Node]]] = {
    "exp": lambda e, x: [e],
    "expm1": lambda e, x: [call("exp", x)],
    "log": lambda e, x: [1 / x],
    "log1p": lambda e, x: [1 / (1 + x)],
    "sin": lambda e, x: [call("cos", x)],
    "cos": lambda e, x: [-call("sin", x)],
    "tan": lambda e, x: [1 + e**2],
    "atan": lambda e, x: [1 / (1 + x**2)],
    "sinh": lambda e, x: [call("cosh", x)],
    "cosh": lambda e, x: [call("sinh", x)],
    "tanh": lambda e, x: [1 - e**2],
    "abs": lambda e, x: [call("sign", x)],
    "sign": lambda e, x: [ZERO],
    "heaviside": lambda e, x: [ZERO],
    "minimum": lambda e, a, b: [call("heaviside", b - a), call("heaviside", a - b)],
    "maximum": lambda e, a, b: [call("heaviside", a - b), call("heaviside", b - a)],
    "guarded": lambda e, x: [ONE],
    "power": lambda e, x, y: [y * x ** (y - 1), e * call("log", x)],
}

Gradient = dict[int, Node]


def _chained(e: Node, inner: Mapping[Node, Gradient]) -> Gradient:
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
    for e in ordered(roots, lambda e: e.args and e.inputs & moving):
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
