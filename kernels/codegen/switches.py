"""Switches in time, and the conditions of events, on the graph."""

import math
from collections.abc import Sequence
from typing import Any

from kernels.codegen.derivatives import along
from kernels.codegen.graph import (
    COMPARISONS,
    JUMPS,
    LOGIC,
    ONE,
    ZERO,
    Event,
    Node,
    System,
    T,
    add,
    call,
    mask,
    node,
    ordered,
    rewritten,
    substituted,
    symbol,
)

TICK = symbol("d")
"""The shortest time that the clock tells from none."""

_MOMENT = 1e4  # ticks
_FAR = 1e100


def of_time(e: Node, state: int) -> bool:
    return bool(e.inputs & T.inputs and not e.inputs & state)


def truth(e: Node) -> Node:
    """1 or 0. A number is true unless it is zero."""
    return e if e.op in LOGIC else call("negation", call("equal", e, ZERO))


def gaps(jump: Node) -> list[Node]:
    """It can change only where one of these passes zero."""
    gap = jump.args[0] - add(jump.args[1:])
    return [gap - jump, gap - jump - 1] if jump.op == "floor" else [gap]


def rates(roots: Sequence[Node]) -> list[Node]:
    return along(roots, {T: ONE})


def with_corners_as_switches(roots: Sequence[Node], state: int) -> list[Node]:
    """Corners in time become choices, so that a triangular pulse is not stepped over either."""

    def rule(e: Node) -> Node:
        if e.op not in ("abs", "minimum", "maximum") or not of_time(e, state):
            return e
        a, b = e.args if e.op != "abs" else (e.args[0], -e.args[0])
        if e.op == "abs":
            return call("choose", call("less", a, b), b, a)
        below, above = (a, b) if e.op == "minimum" else (b, a)
        # A side that has no value must not be hidden by the other.
        rest = call("choose", call("at_most", b, a), above, math.nan)
        return call("choose", call("less", a, b), below, rest)

    return rewritten(roots, rule)


def with_moments(levels: Sequence[Node], state: int) -> list[Node]:
    """t > 5 turns true a moment after t >= 5, and t == 5 holds for a moment."""

    def rule(e: Node) -> Node:
        if e.op not in ("less", "equal") or not of_time(e, state):
            return e
        gap = gaps(e)[0]
        moment = call("abs", rates([gap])[0]) * TICK * _MOMENT
        if e.op == "less":
            return call("less", gap + moment, ZERO)
        return call("both", call("at_most", gap, moment), call("at_most", -moment, gap))

    return rewritten(levels, rule)


def in_time(roots: Sequence[Node], state: int) -> list[Node]:
    """The jumps that depend on time alone."""
    return [e for e in ordered(roots) if e.op in JUMPS and of_time(e, state)]


def after_the_last(roots: Sequence[Node], state: int) -> tuple[list[Node], list[Node]]:
    """The roots once all switches that come only once have come, and the times of those."""
    times: list[Node] = []

    def rule(e: Node) -> Node:
        if e.op not in JUMPS or e.op == "floor" or not of_time(e, state):
            return e
        gap = gaps(e)[0]
        slope = rates([gap])[0]
        if slope.inputs & T.inputs or in_time([gap], state):
            return e
        start = substituted([gap], {T: ZERO})[0]
        times.append(-start / slope)
        final = slope if slope.op == "number" and slope is not ZERO else start + slope * _FAR
        return call(e.op, final, *[ZERO] * (len(e.args) - 1))

    return rewritten(with_corners_as_switches(roots, state), rule), times


def feeds_back(system: System, event: Event) -> bool:
    """Whether what it sets reaches its own condition, through rates or through other events."""
    causes = [rate.inputs for rate in system.field]
    for other in system.events:
        for i, value in other.values.items():
            causes[i] |= mask([other.level, value]) if value is not system.state[i] else 0
    reached, before = event.level.inputs, 0
    while reached != before:
        before = reached
        for x, inputs in zip(system.state, causes, strict=True):
            reached |= inputs if x.inputs & reached else 0
    changed = (system.state[i] for i, value in event.values.items() if value is not system.state[i])
    return bool(mask(changed) & reached)


def margin(condition: Node, state: int) -> Node:
    """A number that passes zero, upwards, as the condition turns true."""
    known: dict[Node, Any] = {}
    for e in ordered([condition], lambda e: e.op in LOGIC):
        parts = [known.get(part, node(_FAR) * (2 * part - 1)) for part in e.args]
        if e.op == "equal" or not e.inputs & state:
            continue  # it gives no warning
        if e.op in COMPARISONS:
            known[e] = -gaps(e)[0]
        elif e.op == "negation":
            known[e] = -parts[0]
        else:
            known[e] = call("minimum" if e.op == "both" else "maximum", *parts)
    return known.get(condition, node(_FAR) * (2 * condition - 1))
