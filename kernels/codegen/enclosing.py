"""Forms of an expression that interval arithmetic encloses more closely."""

import functools
from collections.abc import Sequence
from typing import Any

from kernels.codegen.emit import definition
from kernels.codegen.graph import (
    Node,
    T,
    add,
    base_and_exponent,
    call,
    is_whole,
    linear_form,
    mask,
    node,
    numbered,
    parts,
    rewritten,
)
from kernels.codegen.rewrite import is_negative
from kernels.simd import elementary


def sharpened(source: str, n: int, m: int) -> str:
    """The same function of t, ``n`` variables and ``m`` parameters, for intervals."""
    names: dict[str, Any] = {f: functools.partial(call, f) for f in elementary.FUNCTIONS}
    exec(source, names := names | {"traced": node})
    x = numbered("x", n)
    results = list(map(node, names["function"](T, x, numbered("p", m))))
    return definition("function", "txp", saturated(results, mask([T, *x])))


def terms_of(e: Node, state: int) -> list[Node]:
    """With each product multiplied out that has only one sum of variables."""
    terms, found = [term * times for term, times in linear_form([e]).items() if times], []
    for term in terms:
        sums = [f for f in parts("product", term) if f.op == "sum" and f.inputs & state]
        inner = terms_of(sums[0], state) if len(sums) == 1 else []
        found += [term / sums[0] * part for part in inner] or [term]
    return found


def saturated(roots: Sequence[Node], state: int) -> list[Node]:
    """With each u / (k u + b) as one function. Its two sides would be enclosed apart."""

    def rule(e: Node) -> Node:
        factors = [f for f in parts("product", e) if f.inputs & state]
        for below, k in map(base_and_exponent, factors):
            if below.op == "sum" and is_whole(k) and k.value < 0:
                terms = terms_of(below, state)
                for u in factors:
                    with_u = [term for term in terms if u in parts("product", term)]
                    if with_u and not is_negative(base_and_exponent(u)[1]):
                        rest = add(term for term in terms if term not in with_u)
                        share = call("saturating", u, add(term / u for term in with_u), rest)
                        return rule(e / u * below) * share
        return e

    return rewritten(roots, rule)
