"""The smooth fields that an orbit of a model with switches follows in turn, and their guards.

A mode is a piece, or the sliding along one switch. It holds while its guards are positive.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from kernels.codegen import generate
from kernels.codegen.derivatives import along, matrix
from kernels.codegen.graph import ONE, ZERO, Node, System, numbered, substituted
from kernels.routines import Function
from sweep.model import expression, graph
from sweep.model.compiled import Compiled
from sweep.model.expression import Call, Expression, product, total
from sweep.model.model import Model
from sweep.model.pieces import Pieces


class Modes:
    """Each routine is for sliding along switch ``k``, or for the pieces if that is None.

    After the parameters come the sides, and the rate at which sliding returns to its switch:
    without that the gap would be conserved, and a cycle that only slides one of a family.
    """

    def __init__(self, model: Model, ranged: tuple[int, ...]) -> None:
        varying = [model.parameters[k] for k in ranged]
        self.pieces, self._ranged = (
            Pieces.of(_with_steps_as_switches(model, varying), varying),
            ranged,
        )
        self._compiled, self._made = Compiled(self.pieces.smooth), dict[str, Function]()

    def rates(self, k: int | None) -> Function:
        """The field, and its derivatives in the state and the ranged parameters."""
        return self._function("rates", k, lambda field, _: field)

    def guards(self, k: int | None) -> Function:
        """The gaps, and how fast the fields below and above near the switch; their derivatives."""
        return self._function("guards", k, lambda _, guards: guards)

    def derivatives(self, k: int) -> list[Function]:
        """The Jacobian of sliding, and its multilinear forms of degree two and three."""
        system = self._system(k)[0]
        made = generate.jacobian(system), *(generate.multilinear(system, n) for n in (2, 3))
        return [Function(**each) for each in made]

    def _function(self, name: str, k: int | None, choose: Callable[..., list[Node]]) -> Function:
        def make() -> Any:
            system, guards = self._system(k)
            place = [*system.state, *(system.parameters[j] for j in self._ranged)]
            roots = choose(system.field, guards)
            return generate.function(system, [*roots, *matrix(roots, place)])

        if (key := f"{name} of mode {k} {self._ranged}") not in self._made:
            gaps = [expression.text(switch.gap) for switch in self.pieces.switches]
            self._made[key] = Function(**self._compiled.remembered(f"{key} {gaps}", make))
        return self._made[key]

    def _system(self, k: int | None) -> tuple[System, list[Node]]:
        model, switches = self.pieces.smooth, self.pieces.switches
        x, p = numbered("x", len(model.names)), numbered("p", len(model.parameters) + 1)
        nodes = graph.convert(model, [*model.equations, *(switch.gap for switch in switches)])
        field, gaps = nodes[: len(x)], nodes[len(x) :]
        if k is None:
            return System(x, p, tuple(field)), [*gaps, ONE, ONE]
        side = p[model.parameters.index(switches[k].side)]
        below, above = (substituted(field, {side: value}) for value in (ZERO, ONE))
        [rising], [falling] = (
            along([gaps[k]], dict(zip(x, f, strict=True))) for f in (below, above)
        )
        weight = (rising + p[-1] * gaps[k]) / (rising - falling)
        field = [b + weight * (a - b) for b, a in zip(below, above, strict=True)]
        return System(x, p, tuple(field)), [*gaps, rising, -falling]


def _with_steps_as_switches(model: Model, varying: list[str]) -> Model:
    """All the steps of a floor are one switch, which also changes half way between them.

    On each side of it the floor is shifted, so that it goes on smoothly beyond both ends.
    """
    moving = expression.depending([*model.names, *varying], model.definitions)

    def floor(u: Expression) -> Expression:
        early = Call(">", (Call("sin", (product([math.tau, u]),)), 0.0))
        return Call("if", (early, *(Call("floor", (total([u, by]),)) for by in (0.25, -0.25))))

    def rewritten(tree: Expression) -> Expression:
        if not isinstance(tree, Call) or moving.isdisjoint(expression.names(tree)):
            return tree
        u, *rest = map(rewritten, tree.arguments)
        if tree.function == "mod":
            return total(
                [u, product([-1.0, *rest, floor(product([u, Call("inverse", (*rest,))]))])]
            )
        if tree.function == "ceil":
            return product([-1.0, floor(product([-1.0, u]))])
        return floor(u) if tree.function == "floor" else Call(tree.function, (u, *rest))

    definitions = {name: rewritten(tree) for name, tree in model.definitions.items()}
    equations = tuple(map(rewritten, model.equations))
    return dataclasses.replace(model, equations=equations, definitions=definitions)
