"""The jumps that depend on the state, as switches whose sides are latched."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from kernels.codegen.graph import (
    ONE,
    Node,
    System,
    call,
    is_whole,
    linear_form,
    mask,
    node,
    numbered,
    ordered,
    rewritten,
    substituted,
)
from kernels.codegen.rewrite import merged
from kernels.codegen.switches import gaps
from kernels.table import SHARED_LATCHES

_TWO_SIDED = ("less", "at_most", "sign", "heaviside")
_PARTIAL = ("log", "log10", "log1p", "asin", "acos", "acosh", "atanh", "quotient")
_MOST_COUPLINGS = 512  # of one switch's jump to another's gap: more take too long to compile
_MOST_NESTED = 4  # jumps within one gap: each doubles its switches


class Shared(NamedTuple):
    """The symbols that all switches share."""

    pace: Node  # the cell's time scale
    brief: Node  # a time that is as good as none
    longest: Node  # no correction stands for a longer one
    small: Node  # the share of a swing that is lost in each, once it may be averaged
    swing: Node  # the growth rate of swings that have been averaged


class Latch(NamedTuple):
    """The symbols of one switch, each 1 or 0. `kernels.methods.sliding` sets them."""

    side: Node  # the formula for a positive gap holds
    slides: Node
    free: Node  # neither: its jumps are evaluated as they are written
    on: Node  # the gap is zero


def symbols(count: int) -> tuple[tuple[Node, ...], list[Latch]]:
    """Those of so many switches: in the order of their rows, and by switch."""
    rows = numbered("s", SHARED_LATCHES + len(Latch._fields) * count if count else 0)
    return rows, [Latch(*rows[SHARED_LATCHES + k :: count]) for k in range(count)]


def identity(gap: Node) -> tuple[Any, bool]:
    """What gaps share that differ only by a number, and whether this one leads with a plus."""
    form = {e: k for e, k in linear_form(merged([gap])).items() if k}
    lead = form.get(min(form, key=lambda e: e.rank, default=ONE), Fraction(1))
    return frozenset((e, k / lead) for e, k in form.items()), lead > 0


def _within(roots: Sequence[Node], state: int) -> list[Node]:
    jumps = (e for e in ordered(roots, lambda e: e.inputs & state) if e.op in _TWO_SIDED)
    return [e for e in jumps if gaps(e)[0].inputs & state]


def unnested(roots: Sequence[Node], state: int) -> list[Node]:
    """A jump whose gap jumps itself becomes a choice between jumps with continuous gaps."""

    def rule(e: Node) -> Node:
        inner = _within(e.args, state) if e.op in _TWO_SIDED else []
        if not 0 < len(inner) <= _MOST_NESTED:
            return e
        first = inner[0]

        def given(value: float) -> Node:
            return rule(substituted([e], {first: node(value)})[0])

        if first.op not in ("sign", "heaviside"):
            return call("choose", first, given(1), given(0))
        low, (u,) = -1 if first.op == "sign" else 0, first.args
        rest = call("choose", call("less", u, 0), given(low), given((low + 1) / 2))
        return call("choose", call("less", 0, u), given(1), rest)

    return rewritten(roots, rule)


def _switches(roots: Sequence[Node], state: int) -> list[Node]:
    """The gap of each. It leads with a plus."""
    found: dict[Any, Node] = {}
    for gap in (gaps(e)[0] for e in _within(roots, state) if not _within(e.args, state)):
        key, plus = identity(gap)
        found.setdefault(key, gap if plus else -gap)
    return list(found.values())


def latched(roots: Sequence[Node], switches: Sequence[Node], state: int) -> list[Node]:
    """Each piece goes on beyond its switches, if it has a value. ``switches`` are gaps."""
    new: dict[Node, Node] = {}
    keys = (identity(gap)[0] for gap in switches)
    latches = dict(zip(keys, symbols(len(switches))[1], strict=True))
    sides, partial = mask(latch.side for latch in latches.values()), set[Node]()
    for e in ordered(roots, lambda e: e.inputs & state):
        args = tuple(new.get(argument, argument) for argument in e.args)
        new[e] = value = e if args == e.args else call(e.op, *args)
        if _is_partial(e) or not partial.isdisjoint(e.args):
            partial.add(e)
        if e.op in _TWO_SIDED:
            key, plus = identity(gaps(e)[0])
            if latch := latches.get(key):
                holds = latch.side if plus == (e.op in ("sign", "heaviside")) else 1 - latch.side
                new[e] = call("choose", latch.free, e, 2 * holds - 1 if e.op == "sign" else holds)
        elif e.op == "choose" and args[0].inputs & sides and not partial.isdisjoint(e.args[1:]):
            written = call("choose", e.args[0], *args[1:])
            new[e] = call("choose", call("finite", value), value, written)
    return [new.get(root, root) for root in roots]


def located(system: System) -> tuple[list[Node], list[Node]]:
    """The gaps of the switches that the kernel locates, and the field with those latched."""
    state = system.flowing
    field = unnested(system.field, state)
    if 0 < len(found := _switches(field, state)) <= _MOST_COUPLINGS:
        field, sides = latched(field, found, state), mask(s.side for s in symbols(len(found))[1])
        pairs = list(zip(system.state, field, strict=True))
        reached = (mask(rate for x, rate in pairs if x.inputs & gap.inputs) for gap in found)
        if sum((inputs & sides).bit_count() for inputs in reached) <= _MOST_COUPLINGS:
            return found, field
    return [], list(system.field)


def all_located(system: System) -> bool:
    """Whether the field has no other jump in the state. A test for equality is none."""
    state, known = system.flowing, {identity(gap)[0] for gap in located(system)[0]}
    moving = ordered(unnested(system.field, state), lambda e: e.inputs & state)
    return all(
        e.op != "floor" and (e.op not in _TWO_SIDED or identity(gaps(e)[0])[0] in known)
        for e in moving
    )


def changes_volumes(system: System) -> bool:
    """Whether some jump may change the speed at which its own switch is passed."""
    found, field = located(system)
    return any(
        x.inputs & gap.inputs and rate.inputs & latch.side.inputs
        for gap, latch in zip(found, symbols(len(found))[1], strict=True)
        for x, rate in zip(system.state, field, strict=True)
    )


def _is_partial(e: Node) -> bool:
    if e.op == "power":
        return not (is_whole(e.args[1]) and e.args[1].value > 0)
    return e.op in _PARTIAL
