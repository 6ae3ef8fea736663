"""The parts of the equations that can rise and fall again between two samples in time."""

from collections.abc import Sequence

from kernels.codegen.derivatives import along
from kernels.codegen.graph import KINKS, LOGIC, ONE, ZERO, Node, T, call, is_whole, ordered
from kernels.codegen.rewrite import merged
from kernels.codegen.switches import truth

ORDER = 4
"""Of the derivative that is bounded."""


def of(roots: Sequence[Node], state: int) -> list[Node]:
    """Each function of t that the roots are polynomials in, followed by its derivative.

    Sums and products are taken apart, so that no large term hides a small one. Both results are 0
    while a parameter or a switch turns the function off.
    """
    roots, found = merged(roots), []
    gates = dict.fromkeys(roots, ONE)
    for e in reversed(ordered(roots, lambda e: e.inputs & T.inputs)):
        if e not in gates:
            continue
        if not _is_polynomial(e):
            derivative = e
            for _ in range(ORDER):
                [derivative] = along([derivative], {T: ONE})
            if derivative is not ZERO:
                found += [call("choose", gates[e], part, ZERO) for part in (e, derivative)]
            continue
        for part, gate in zip(e.args, _gates(e, gates[e], state | T.inputs), strict=True):
            gates[part] = call("either", gates[part], gate) if part in gates else gate
    return found


def _is_polynomial(e: Node) -> bool:
    """In its arguments, at least piecewise, and of a degree that the steps resolve."""
    if e.op == "power":
        return is_whole(e.args[1]) and 0 < e.args[1].value <= ORDER
    return e.op in ("sum", "product", "choose", *KINKS, *LOGIC)


def _gates(e: Node, gate: Node, varying: int) -> list[Node]:
    """For each argument, the condition on which it counts."""

    def given(gate: Node, condition: Node) -> Node:
        if condition.inputs & varying or condition is ONE:
            return gate
        return condition if gate is ONE else call("both", gate, condition)

    if e.op == "choose":
        return [gate, given(gate, e.args[0]), given(gate, call("negation", e.args[0]))]
    for factor in e.args if e.op == "product" else ():
        gate = given(gate, truth(factor))
    return [gate] * len(e.args)
