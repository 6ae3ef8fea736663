"""Forms of the equations that are more accurate, or cheaper, than those that were typed."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from fractions import Fraction

from kernels.codegen.derivatives import SERIES
from kernels.codegen.graph import (
    AS_WRITTEN,
    ONE,
    Node,
    add,
    base_and_exponent,
    call,
    coefficient,
    is_whole,
    linear_form,
    multiply,
    ordered,
    parts,
    rewritten,
)


def accurate(roots: Sequence[Node], varying: int) -> list[Node]:
    """Write 1 - exp(u), log(1 + u) and u / sin(u) so that they keep their digits for small u."""

    def rule(e: Node) -> Node:
        if (term := _less_one(e, "exp")) is not None:
            times, rest = coefficient(term)
            others = (other for other in e.args[1:] if other is not term)
            return add([call("expm1", *rest.args) * times, *others])
        if e.op == "log" and e.args[0].op == "sum" and e.args[0].args[0] is ONE:
            return call("log1p", add(e.args[0].args[1:]))
        return _with_limits_of_powers(_with_limits(e), varying) if e.op == "product" else e

    return rewritten(roots, rule)


def has_limit(e: Node, varying: int) -> bool:
    """Whether `accurate` finds a removable 0/0 in it."""
    return any(part.op == "ratio" for part in ordered(accurate(merged([e]), varying)))


def merged(roots: Sequence[Node]) -> list[Node]:
    """With ordinary sums and products throughout, whose form can be read."""
    return rewritten(roots, lambda e: AS_WRITTEN[e.op](*e.args) if e.op in AS_WRITTEN else e)


def _less_one(e: Node, op: str) -> Node | None:
    """The term c f of a sum that holds c f - c, where f is an ``op``."""
    if e.op == "sum" and e.args[0].op == "number":
        for term in e.args:
            times, rest = coefficient(term)
            if rest.op == op and times == -e.args[0].value:
                return term
    return None


def _with_limits(product: Node) -> Node:
    """u / f(u) and f(u) / u as one function, where f(0) = 0: it has a value at u = 0."""
    powers = [
        (base, k.value)
        for base, k in map(base_and_exponent, parts("product", product))
        if is_whole(k)
    ]
    for f, k in ((f, k) for f, k in powers if f.op in SERIES):
        (u,) = f.args
        others = [other for other, j in powers if j * k < 0 and abs(j) >= abs(k)]
        for inner, other in itertools.product(parts("product", u), others):
            for top, bottom in ((inner, ONE), _as_fraction(inner)):
                if inner.inputs and (times := _proportion(top, other)):
                    quotient = call("ratio", f, u) if k > 0 else call("ratio", u, f)
                    rest = u / inner * times * other / bottom / f
                    return _with_limits(product * rest**k * quotient ** abs(k))
    return product


def _with_limits_of_powers(product: Node, varying: int) -> Node:
    """The same for u / (z^u - 1). Only a z that stays positive has a logarithm to do it by."""
    for gap, k in map(base_and_exponent, parts("product", product)):
        if len(gap.args) == 2 and (term := _less_one(gap, "power")) is not None:
            times, rest = coefficient(term)
            z, u = rest.args
            changed = product * (times * call("expm1", u * call("log", z))) ** k / gap**k
            if not z.inputs & varying and (limited := _with_limits(changed)) is not changed:
                return call("choose", call("less", 0, z), limited, product)
    return product


def _as_fraction(e: Node) -> tuple[Node, Node]:
    """A sum's numerator over the denominators of all its terms."""
    terms = e.args if e.op == "sum" else ()
    factors = dict.fromkeys(factor for term in terms for factor in parts("product", term))
    bottom = 1 / multiply(f for f in factors if f.op == "power" and is_negative(f.args[1]))
    return add(term * bottom for term in terms), bottom


def _proportion(a: Node, b: Node) -> Fraction:
    """a / b if that is a number, else 0."""
    first, second = ({e: k for e, k in linear_form([x]).items() if k} for x in (a, b))
    ratios = {k / second[e] for e, k in first.items()} if first.keys() == second.keys() else set()
    return ratios.pop() if len(ratios) == 1 else Fraction()


def is_negative(exponent: Node) -> bool:
    """By its form: parameters count as positive."""
    return all(k < 0 for k in linear_form([exponent]).values())


def guarded(roots: Sequence[Node], vanishing: Collection[Node]) -> list[Node]:
    """With a guard on these where they divide, or stand in a logarithm."""
    new: dict[Node, Node] = {}
    for e in ordered(roots):
        args = [new[argument] for argument in e.args]
        if e.op == "log" and e.args[0] in vanishing:
            new[e] = call("log", call("guarded", args[0]))
        elif e.op == "power" and e.args[0] in vanishing and is_negative(e.args[1]):
            new[e] = 1 / call("guarded", args[0] ** -args[1])
        elif e.op == "quotient" and e.args[1] in vanishing:
            new[e] = call("quotient", args[0], call("guarded", args[1]))
        else:
            new[e] = e if tuple(args) == e.args else call(e.op, *args)
    return [new[root] for root in roots]


def collected(roots: Sequence[Node], varying: int) -> list[Node]:
    """Take a shared variable out of monomials: a y + b x y is y (a + b x), a product less."""

    def variables(term: Node) -> list[Node]:
        powers = [base_and_exponent(f) for f in parts("product", term) if f.inputs & varying]
        plain = all(x.op == "symbol" and is_whole(k) and k.value > 0 for x, k in powers)
        return [x for x, _ in powers] if plain else []

    def rule(e: Node) -> Node:
        if e.op != "sum":
            return e
        left, done = {term: variables(term) for term in e.args}, []
        while counts := Counter(x for held in left.values() for x in held):
            shared, count = counts.most_common(1)[0]
            if count < 2:
                break
            group = [term for term, held in left.items() if shared in held]
            done.append(shared * rule(add(term / shared for term in group)))
            left = {term: held for term, held in left.items() if shared not in held}
        return add([*done, *left]) if done else e

    return rewritten(roots, rule)


def split(e: Node, varying: int) -> tuple[Node, Node]:
    """The parts of a sum or a product that do not and do vary."""
    join = add if e.op == "sum" else multiply
    return (
        join(part for part in e.args if not part.inputs & varying),
        join(part for part in e.args if part.inputs & varying),
    )


def hoisted(roots: Sequence[Node], varying: int, name: Callable[[Node], Node]) -> list[Node]:
    """With a symbol, from ``name``, for each of the largest parts that do not vary."""
    new: dict[Node, Node] = {}

    def of(e: Node) -> Node:
        return new[e] if e.inputs & varying else e if e.op == "number" else name(e)

    for e in ordered(roots, lambda e: e.inputs & varying):
        args = e.args
        if e.op in ("sum", "product"):
            args = (split(e, varying)[0], *(part for part in args if part.inputs & varying))
        new[e] = call(e.op, *map(of, args)) if args else e
    return [of(root) for root in roots]
