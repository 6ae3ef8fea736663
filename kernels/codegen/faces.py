"""The equations of an equilibrium, in the forms that interval arithmetic can use best."""

import functools
from collections.abc import Sequence
from typing import Any

from kernels.codegen.derivatives import SERIES, gradients
from kernels.codegen.emit import definition
from kernels.codegen.enclosing import saturated, terms_of
from kernels.codegen.graph import (
    JUMPS,
    ZERO,
    Node,
    System,
    add,
    base_and_exponent,
    call,
    is_whole,
    linear_form,
    mask,
    multiply,
    ordered,
    parts,
)
from kernels.codegen.rewrite import is_negative, merged


def contractor(
    system: System, invariant: Sequence[bool], positive: Sequence[bool], margins: Sequence[Node]
) -> dict[str, Any]:
    """The fields of a `kernels.contractor.Contractor`. No root has a negative margin.

    A variable that cannot leave zero has its equation divided by it, which leaves the roots at
    which it is present. The others lie on its face.
    """
    x, state, field = system.state, mask(system.state), merged(system.field)
    heads = [
        divided(f, own) if may else None for f, own, may in zip(field, x, invariant, strict=True)
    ]
    rates = [head or rate for head, rate in zip(heads, field, strict=True)]
    slopes = {(i, j): e for i, row in enumerate(gradients(rates, x)) for j, e in row.items()}
    solved = {(i, j): form for i, j in slopes if (form := _linear_in(rates[i], x[j], state))}
    signed = state & ~mask(own for own, sure in zip(x, positive, strict=True) if sure)
    cleared = {i: e for i, rate in enumerate(rates) if (e := _cleared(rate, signed, state))}
    jumps = _jumps(rates, state)
    results = [*rates, *cleared.values(), *slopes.values(), *jumps, *merged(margins)]
    results += [part for form in solved.values() for part in form]
    source = "".join(
        definition(name, "xp", saturated(roots, state), state)
        for name, roots in (("rates", rates), ("forms", results))
    )
    shape = [head is not None for head in heads], [*cleared], [*slopes], len(jumps), len(margins)
    return {"source": source, "parameters": len(system.parameters), "shape": [*shape, [*solved]]}


def divided(root: Node, x: Node) -> Node | None:
    """root / x, if x is a factor of each of its terms."""

    @functools.cache
    def over(e: Node) -> Node | None:
        if not e.inputs & x.inputs:
            return None
        base, exponent = base_and_exponent(e)
        if e.op == "sum":
            terms = [over(term) for term in e.args]
            return add(filter(None, terms)) if all(terms) else None
        if e.op == "choose":
            a, b = (part if part is ZERO else over(part) for part in e.args[1:])
            return None if a is None or b is None else call("choose", e.args[0], a, b)
        if e.op == "product":
            # By x itself if it is there, which leaves the least to enclose.
            for factor in sorted(e.args, key=lambda f: base_and_exponent(f)[0] is not x):
                if quotient := over(factor):
                    return e / factor * quotient
        if e.op in SERIES and (inner := over(e.args[0])):
            return call("ratio", e, e.args[0]) * inner
        if base is x and not is_negative(exponent):
            return e / x
        if e.op == "power" and is_whole(exponent) and exponent.value > 0 and (inner := over(base)):
            return e / base * inner
        return None

    return over(root)


def _linear_in(rate: Node, x: Node, state: int) -> tuple[Node, Node] | None:
    """a and b in a x + b, which may both hold x. A root then has x = -b / a."""
    terms = [(term, divided(term, x)) for term in terms_of(rate, state)]
    a, b = add(a for _, a in terms if a), add(term for term, a in terms if not a)
    return None if a is ZERO else (a, b)


def _cleared(rate: Node, signed: int, state: int) -> Node | None:
    """The rate times its denominators that may pass zero. This has its roots, but not its poles."""

    def may_vanish(base: Node) -> bool:
        falls = any(times < 0 for times in linear_form([base]).values())
        return bool(base.inputs & signed or (falls and base.inputs & state))

    powers: dict[Node, Any] = {}
    for factor in (factor for term in terms_of(rate, state) for factor in parts("product", term)):
        base, exponent = base_and_exponent(factor)
        if is_whole(exponent) and exponent.value < 0 and may_vanish(base):
            powers[base] = max(-exponent.value, powers.get(base, 0))
    common = multiply(base**k for base, k in powers.items())
    return add(term * common for term in terms_of(rate, state)) if powers else None


def _jumps(rates: Sequence[Node], state: int) -> list[Node]:
    """The rates are continuous wherever each of these is constant."""
    moving = ordered(rates, lambda e: e.inputs & state)
    cuts = (e.args for e in moving if e.op == "atan2")
    return [e for e in moving if e.op in JUMPS] + [
        call("sign", y) * call("at_most", x, ZERO) for y, x in cuts
    ]
