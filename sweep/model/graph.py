"""A model's trees as the graph that code is generated from."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from kernels.codegen import graph, rewrite
from kernels.codegen.graph import Node, System
from sweep.model import expression
from sweep.model.expression import Call, Expression
from sweep.model.model import Model

_SPELLED: dict[str, Any] = {
    "negative": lambda x: -x,
    "inverse": lambda x: 1 / x,
    "log10": lambda x: graph.call("log", x) / math.log(10),
    "min": lambda *x: functools.reduce(functools.partial(graph.call, "minimum"), x),
    "max": lambda *x: functools.reduce(functools.partial(graph.call, "maximum"), x),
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
    return rewrite.accurate([build(tree) for tree in trees])


def system(model: Model) -> System:
    return System(
        graph.numbered("x", len(model.names)),
        graph.numbered("p", len(model.parameters)),
        tuple(convert(model, model.equations)),
    )
