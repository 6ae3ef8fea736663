"""A model's trees as the graph that code is generated from."""

import functools
import itertools
import math
from collections.abc import Container, Iterable, Sequence
from typing import Any

from kernels.codegen import graph, rewrite
from kernels.codegen.graph import Node, System
from kernels.codegen.switches import truth
from sweep.model import expression
from sweep.model.expression import Call, Expression
from sweep.model.model import Event, Model
from sweep.model.totals import Terms

_SPELLED: dict[str, Any] = {
    "negative": lambda x: -x,
    "inverse": lambda x: 1 / x,
    "log10": lambda x: graph.call("log", x) / math.log(10),
    "min": lambda *x: _in_turn("minimum", x),
    "max": lambda *x: _in_turn("maximum", x),
    "ceil": lambda x: -graph.call("floor", -x),
    "mod": lambda x, y: graph.call(
        "plus", x, -graph.call("times", y, graph.call("floor", graph.call("quotient", x, y)))
    ),
    "<": lambda a, b: graph.call("less", a, b),
    ">": lambda a, b: graph.call("less", b, a),
    "<=": lambda a, b: graph.call("at_most", a, b),
    ">=": lambda a, b: graph.call("at_most", b, a),
    "==": lambda a, b: graph.call("equal", a, b),
    "!=": lambda a, b: graph.call("negation", graph.call("equal", a, b)),
    "not": lambda x: graph.call("negation", truth(x)),
    "and": lambda *x: _in_turn("both", map(truth, x)),
    "or": lambda *x: _in_turn("either", map(truth, x)),
    "if": lambda *x: functools.reduce(
        lambda rest, k: graph.call("choose", truth(x[k]), x[k + 1], rest),
        range(len(x) - 3, -1, -2),
        x[-1],
    ),
}
_RATIONAL = ("sum", "product", "negative", "inverse")
_JUMPS = ("floor", "ceil", "mod", "sign", "heaviside", "and", "or", "not", *expression.COMPARISONS)


class _Builder:
    """The graph may reorder arithmetic, and multiply by a reciprocal. At a jump the last bit
    decides, so there a division is worked out step by step, as `expression.evaluate` does it.
    """

    def __init__(self, model: Model) -> None:
        self._merged = {"t": graph.T, "pi": graph.node(math.pi)}
        self._merged |= zip(model.names, graph.numbered("x", len(model.names)), strict=True)
        self._merged |= zip(
            model.parameters, graph.numbered("p", len(model.parameters)), strict=True
        )
        self.varying = graph.mask(self._merged[name] for name in ("t", *model.names))
        self._definitions, self._stepwise = model.definitions, dict(self._merged)
        self._dividing: set[Expression] = set()
        for name, definition in model.definitions.items():
            self._merged[name] = self.merged(definition)
            self._dividing |= {name} if self._divides(definition) else set()

    def merged(self, tree: Expression) -> Node:
        if not isinstance(tree, Call):
            return self._merged[tree] if isinstance(tree, str) else graph.node(tree)
        if tree.function in _JUMPS:
            build = self.stepwise if self._divides(tree) else self.merged
            parts = list(map(build, tree.arguments))
        elif tree.function == "if":  # conditions and values take turns, and a value comes last
            builds = itertools.cycle([self.exact, self.merged])
            parts = [next(builds)(part) for part in tree.arguments[:-1]]
            parts.append(self.merged(tree.arguments[-1]))
        else:
            parts = list(map(self.merged, tree.arguments))
        if tree.function not in _RATIONAL and not graph.mask(parts) and not expression.names(tree):
            return graph.node(float(expression.evaluate(tree, {})))
        return _called(tree.function, *parts)

    def exact(self, tree: Expression) -> Node:
        return self.stepwise(tree) if self._divides(tree) else self.merged(tree)

    def stepwise(self, tree: Expression) -> Node:
        if isinstance(tree, str):
            if tree not in self._stepwise:
                self._stepwise[tree] = self.stepwise(self._definitions[tree])
            return self._stepwise[tree]
        if not isinstance(tree, Call):
            return graph.node(tree)
        if tree.function == "product":
            return self._quotient(tree)
        parts = list(map(self.stepwise, tree.arguments))
        if all(part.op == "number" for part in parts):
            numbers = tuple(float(part.value) for part in parts)
            return graph.node(float(expression.evaluate(Call(tree.function, numbers), {})))
        if tree.function == "sum":
            return _in_turn("plus", parts)
        # The logarithm of 1000 over that of 10 is below 3.
        return (graph.call if tree.function == "log10" else _called)(tree.function, *parts)

    def _quotient(self, tree: Expression) -> Node:
        above, below = (
            _in_turn("times", list(map(self.stepwise, side)) or [graph.ONE])
            for side in expression.as_fraction(tree)
        )
        if below is graph.ONE:
            return above
        quotient = graph.call("quotient", above, below)
        return self.merged(tree) if rewrite.has_limit(quotient, self.varying) else quotient

    def _divides(self, tree: Expression) -> bool:
        return any(
            part.function in ("mod", "log10") or expression.as_fraction(part)[1]
            if isinstance(part, Call)
            else part in self._dividing
            for part in expression.walk(tree)
        )


def _in_turn(operation: str, parts: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(graph.call, operation), parts)


def _called(function: str, *parts: Node) -> Node:
    return _SPELLED[function](*parts) if function in _SPELLED else graph.call(function, *parts)


def convert(model: Model, trees: Sequence[Expression], exact: Container[int] = ()) -> list[Node]:
    """Expressions of the model's names, in the symbols of `system`.

    Those at the positions ``exact`` have values that may reach a jump later on.
    """
    builder = _Builder(model)
    nodes = [(builder.exact if k in exact else builder.merged)(e) for k, e in enumerate(trees)]
    return rewrite.accurate(nodes, builder.varying)


def system(model: Model, totals: Sequence[Terms] = ()) -> System:
    trees = [*model.equations, *(tree for event in model.events for tree in event.trees)]
    of_events = range(len(model.equations), len(trees))
    trees += [weight for total in totals for weight in total.values()]
    nodes = iter(convert(model, trees, of_events))

    def converted(event: Event) -> graph.Event:
        given = [next(nodes) for _ in event.given]
        values = {model.names.index(name): next(nodes) for name in event.values}
        if event.trigger == "at":
            level = graph.add(graph.call("at_most", time, graph.T) for time in given)
        elif event.trigger == "every":
            level = graph.call("floor", graph.T / given[0])
        else:
            level = truth(given[0])
        initially = event.initially or event.trigger == "at"
        return graph.Event(level, values, initially, event.from_trigger, event.persistent)

    return System(
        graph.numbered("x", len(model.names)),
        graph.numbered("p", len(model.parameters)),
        tuple(next(nodes) for _ in model.equations),
        tuple(map(converted, model.events)),
        tuple({model.names.index(name): next(nodes) for name in total} for total in totals),
    )
