"""A model's trees as the graph that code is generated from."""

import functools
import math
from collections.abc import Sequence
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
    "min": lambda *x: functools.reduce(functools.partial(graph.call, "minimum"), x),
    "max": lambda *x: functools.reduce(functools.partial(graph.call, "maximum"), x),
    "ceil": lambda x: -graph.call("floor", -x),
    "mod": lambda x, y: x - y * graph.call("floor", x / y),
    "<": lambda a, b: graph.call("less", a, b),
    ">": lambda a, b: graph.call("less", b, a),
    "<=": lambda a, b: graph.call("at_most", a, b),
    ">=": lambda a, b: graph.call("at_most", b, a),
    "==": lambda a, b: graph.call("equal", a, b),
    "!=": lambda a, b: graph.call("negation", graph.call("equal", a, b)),
    "not": lambda x: graph.call("negation", truth(x)),
    "and": lambda *x: functools.reduce(functools.partial(graph.call, "both"), map(truth, x)),
    "or": lambda *x: functools.reduce(functools.partial(graph.call, "either"), map(truth, x)),
    "if": lambda *x: functools.reduce(
        lambda rest, k: graph.call("choose", truth(x[k]), x[k + 1], rest),
        range(len(x) - 3, -1, -2),
        x[-1],
    ),
}
_EXACT = ("sum", "product", "negative", "inverse")


def convert(model: Model, trees: Sequence[Expression]) -> list[Node]:
    """Expressions of the model's names, in the symbols of `system`."""
    known = {"t": graph.T, "pi": graph.node(math.pi)}
    known |= zip(model.names, graph.numbered("x", len(model.names)), strict=True)
    known |= zip(model.parameters, graph.numbered("p", len(model.parameters)), strict=True)

    def build(tree: Expression) -> Node:
        if not isinstance(tree, Call):
            return known[tree] if isinstance(tree, str) else graph.node(tree)
        parts = [build(argument) for argument in tree.arguments]
        if tree.function not in _EXACT and not graph.mask(parts) and not expression.names(tree):
            return graph.node(float(expression.evaluate(tree, {})))
        if tree.function in _SPELLED:
            return _SPELLED[tree.function](*parts)
        return graph.call(tree.function, *parts)

    for name, definition in model.definitions.items():
        known[name] = build(definition)
    varying = graph.mask(known[name] for name in ("t", *model.names))
    return rewrite.accurate([build(tree) for tree in trees], varying)


def system(model: Model, totals: Sequence[Terms] = ()) -> System:
    trees = [*model.equations, *(tree for event in model.events for tree in event.trees)]
    trees += [weight for total in totals for weight in total.values()]
    nodes = iter(convert(model, trees))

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
