"""The source of a model's routines: only what depends on the model, as plain Python to trace."""

import functools
from collections.abc import Sequence
from typing import Any

from kernels.codegen import graph, rewrite
from kernels.codegen.derivatives import along, gradients, matrix
from kernels.codegen.emit import definition
from kernels.codegen.graph import ZERO, Node, System, T, add, mask, numbered, ordered
from kernels.codegen.structure import KINKS, vanishing
from kernels.simd import elementary


def function(system: System, results: Sequence[Node]) -> dict[str, Any]:
    """The fields of a `kernels.routines.Function`."""
    n, m = len(system.state), len(system.parameters)
    source = definition("function", "txp", results, mask([T, *system.state]))
    return {"source": source, "n": n, "parameters": m, "results": len(results)}


def _guarded_field(system: System, relative: Sequence[bool]) -> list[Node]:
    small = [x for x, chosen in zip(system.state, relative, strict=False) if chosen]
    return rewrite.guarded(system.field, vanishing(system.field, small))


class _Slots(dict[Node, Node]):
    """A symbol for each expression that is computed beforehand."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def __call__(self, e: Node) -> Node:
        return self.setdefault(e, graph.symbol(f"{self._prefix}{len(self)}"))


def stepper(system: System, relative: Sequence[bool]) -> dict[str, Any]:
    """The field for a method's stages, with terms of parameters and of time alone taken out."""
    constants, clocks, state = _Slots("c"), _Slots("u"), mask(system.state)
    rates = rewrite.collected(_guarded_field(system, relative), state)
    rates = rewrite.hoisted(
        rates, state, lambda e: (clocks if e.inputs & T.inputs else constants)(e)
    )
    terms = rewrite.hoisted(list(clocks), T.inputs, constants)
    source = definition("clock", "tc", terms)
    source += definition("field", "uxc", rates)
    values = function(system, list(constants))
    return {"source": source, "constants": values, "slots": len(constants), "clocks": len(clocks)}


def linearised(source: str, n: int, m: int, k: int) -> tuple[str, list[tuple[int, int]]]:
    """From a stepper's source, that of its derivatives, and the row and column of each.

    Column ``n`` is time. Those that are zero everywhere are left out.
    """
    names: dict[str, Any] = {f: functools.partial(graph.call, f) for f in elementary.FUNCTIONS}
    exec(source, names := names | {"traced": graph.node})
    x, c, u = numbered("x", n), numbered("c", m), numbered("u", k)
    rates, terms = (
        list(map(graph.node, results))
        for results in (names["field"](u, x, c), names["clock"](T, c))
    )
    drifts = along(rates, dict(zip(u, along(terms, {T: graph.ONE}), strict=True)))
    entries = {(i, j): e for i, row in enumerate(gradients(rates, x)) for j, e in row.items()}
    entries |= {(i, n): drift for i, drift in enumerate(drifts) if drift is not ZERO}
    return definition("derivatives", "tuxc", list(entries.values())), list(entries)


def field(system: System, relative: Sequence[bool]) -> dict[str, Any]:
    return function(system, _guarded_field(system, relative))


def jacobian(system: System) -> dict[str, Any]:
    return function(system, matrix(system.field, system.state))


def multilinear(system: System, degree: int) -> dict[str, Any]:
    """A higher derivative of the field. The vectors that it acts on follow the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters, rates = numbered("p", m + degree * n), list(system.field)
    for k in range(degree):
        rates = along(rates, dict(zip(system.state, parameters[m + k * n :], strict=False)))
    return function(System(system.state, parameters, ()), rates)


def with_gradient(system: System, expression: Node) -> dict[str, Any]:
    """An expression, followed by its derivative in each variable."""
    return function(system, [expression, *matrix([expression], system.state)])


def with_tangents(system: System, count: int) -> System:
    """The system followed by ``count`` copies of its variational equation, v' = J v."""
    n, rows = len(system.state), gradients(system.field, system.state)
    state = numbered("x", n * (count + 1))
    rates = [_applied(row, state[(k + 1) * n :]) for k in range(count) for row in rows]
    return System(state, system.parameters, (*system.field, *rates))


def _applied(row: dict[int, Node], vector: Sequence[Node]) -> Node:
    return add(entry * vector[j] for j, entry in row.items())


def first_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The field, its derivative in the state and some parameters, and where its kinks switch."""
    place = [*system.state, *(system.parameters[k] for k in ranged)]
    kinks = [e for e in ordered(system.field) if e.op in KINKS and e.inputs & mask(place)]
    switches = [kink.args[0] - add(kink.args[1:]) for kink in kinks]
    return function(system, [*system.field, *matrix(system.field, place), *switches])


def second_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The derivatives of J v and of the gradient of v . f. The vector follows the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters = numbered("p", m + n)
    place, vector = [*system.state, *(system.parameters[k] for k in ranged)], parameters[m:]
    right = along(system.field, dict(zip(system.state, vector, strict=True)))
    left = matrix([_applied(dict(enumerate(system.field)), vector)], place)
    return function(System(system.state, parameters, ()), matrix([*right, *left], place))
