"""Step control: accept or reject each lane's burst, and choose its next step. It is traced."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

from kernels.methods import logarithms
from kernels.methods.groups import Group, Groups, Index, each, fold, if_any, span
from kernels.simd.bits import rough_inverse_eighth_root, rough_inverse_fourth_root
from kernels.simd.pack import larger, smaller, where
from kernels.simd.tracing import traced
from kernels.table import (
    ATTENTION,
    BUDGET,
    ERROR,
    ESCAPE,
    ESTIMATE,
    FAST_TIME,
    FASTEST,
    LOAD,
    MAX_STEP,
    MIN_STEP,
    PASSAGE,
    QUIET,
    SINK,
    STATUS,
    STEP,
    STOP,
    TAKEN,
    TIME,
    TOLERANCE,
    Layout,
    Status,
    Traits,
)

# Error is measured against how far a variable moves, not how large it is: a small spiral around
# a large equilibrium keeps its true stability, and a deep dip keeps its true depth. This share of
# the variable's size is added, so that a jump in the field can be crossed at all.
SIZE_SHARE = 1e-6
# No step can beat rounding: about fifty ulp of the variable's size.
ROUNDING = 1e-14
# Rounding may take a nonnegative variable this far below zero, as a share of its size.
NEGATIVE_SLACK = 1e-9
# Smaller values are zero: subnormal numbers are slow, and a decay would stay among them for ever.
FLUSH = 1e-200
# Of the mean step so far: a shorter one has collapsed. A jump is crossed at about 1e-13.
STALL = 1e-24
# An angle may turn this much in a burst, so that whole turns can be counted.
MAX_TURN = 0.25
# A cell has left a saddle once it moves this many times the threshold of its passage.
UNDER_WAY = 3.0

# By order: the share of the longest allowed step that is tried; the trust in a call for a longer
# one, as the error often dips just before it rises; and the root that turns a load into a factor.
# At order eight the estimate is erratic: bolder values lose more in rejections than they gain.
_CONTROL = {4: (0.74, 0.35, rough_inverse_fourth_root), 8: (0.7, 0.3, rough_inverse_eighth_root)}
_MAX_SHRINK, _MAX_GROWTH = 0.2, 4.0
_GRACE = 512.0  # steps beyond its budget, in which a cell may get clear of an event
_HOPELESS = 1e9
_INSTANT = 1e-12  # of the time so far: only so short a step may pass zero, which gives its time


class _Kind(NamedTuple):
    """What the code for one variable depends on."""

    relative: bool
    wrap: float
    escapes: bool


def _kinds(traits: Traits, n: int = 0) -> dict[_Kind, list[int]]:
    """The model's variables by kind. Up to ``n``, the parts of tangent vectors follow them."""
    own = len(traits.wrap) - traits.complements
    escapes = [i < own and not wrap for i, wrap in enumerate(traits.wrap)]
    kinds = [
        *map(_Kind, traits.relative, traits.wrap, escapes),
        *[_Kind(False, 0.0, True)] * (n - len(traits.wrap)),
    ]
    return {kind: [i for i, other in enumerate(kinds) if other == kind] for kind in kinds}


def _variables(groups: Groups, kinds: dict[_Kind, list[int]]) -> Iterator[tuple[_Kind, Any, Group]]:
    """Each variable of each group, with the groups innermost.

    A processor overlaps the turns of a short loop, but waits for each division of a long one.
    """
    for kind, variables in kinds.items():
        for (i,) in each([[i] for i in variables]):
            for w in groups:
                yield kind, i, w


def assess(groups: Groups, at: Layout, traits: Traits, method: Any) -> None:
    """Store the summary of the burst, its error and its load."""
    kinds = _kinds(traits, at.n)
    for w in groups:
        w[ESTIMATE] = w[LOAD] = 0.0
    for _, i, w in _variables(groups, kinds):
        w[at.burst_low + i], w[at.burst_high + i], w[at.burst_area + i] = method.summarise(w, at, i)
    for kind, i, w in _variables(groups, kinds):
        _include_error(w, at, traits, method, kind, i)
    for w in groups:
        load = w[ESTIMATE]
        if any(traits.wrap):
            turning = w[LOAD] * w[LOAD]
            load = larger(turning * turning, load)
        w[LOAD] = load
        if any(traits.nonnegative):
            with if_any(below := _least_margin(w, at, traits) < 0.0):
                instant = larger(_INSTANT * w[TIME], w[MIN_STEP] * (1 / _MAX_SHRINK))
                w[LOAD] = where(below & (w[STEP] > instant), _HOPELESS, load)


def _include_error(w: Group, at: Layout, traits: Traits, method: Any, kind: _Kind, i: Any) -> None:
    """Raise `ESTIMATE` to one variable's error, and `LOAD` to how far it turned."""
    tolerance, own = w[TOLERANCE], abs(w[at.state + i])
    moved, defect = method.error(w, at, i)
    size = own + w[at.floor + i]
    if traits.deep and kind.relative:
        plain, blocks = w[at.sign + i] == 0.0, (at.burst_low, at.burst_high, at.burst_area)
        for block, value in zip(blocks, logarithms.summarise(w, at, i), strict=True):
            w[block + i] = where(plain, w[block + i], value)
        # An error in a logarithm is a relative one already.
        moved, size = where(plain, moved, smaller(moved, 1.0)), where(plain, size, size + 1.0)
        own = where(plain, own, 1.0)
    rounding = getattr(method, "ROUNDING", ROUNDING)
    noise = larger(SIZE_SHARE * tolerance, rounding)
    reach = moved + method.size_share(w) * own if hasattr(method, "size_share") else moved
    allowed = tolerance * reach + (noise * size + 1e-300)
    if at.heights < at.low:  # in a brief pulse, the clock's own rounding shows in the slopes
        change = abs(w[at.end + at.n + i] - w[at.state + at.n + i])
        allowed = allowed + rounding * w[TIME] * smaller(change, moved / w[STEP])
    if kind.wrap:
        w[LOAD] = larger(moved * (1 / (MAX_TURN * kind.wrap)), w[LOAD])
    # `smaller` turns NaN into a rejection.
    w[ESTIMATE] = larger(w[ESTIMATE], smaller(defect / allowed, _HOPELESS))


def _least_margin(w: Group, at: Layout, traits: Traits) -> Any:
    """Negative if a nonnegative variable passes zero, and else 0."""

    def include(i: Index, lowest: Any) -> list[Any]:
        return [smaller(w[at.burst_low + i] + NEGATIVE_SLACK * w[at.floor + i], lowest)]

    variables = [i for i, nonnegative in enumerate(traits.nonnegative) if nonnegative]
    return fold(variables, include, traced(0.0))[0]


def commit(groups: Groups, at: Layout, traits: Traits, method: Any, switching: Any) -> None:
    """Move the accepted lanes on, set every next step, and mark the lanes that need attention."""
    for w in groups:
        accepted = w[LOAD] <= 1.0
        if traits.method == "rosenbrock":
            w[FAST_TIME] = w[FAST_TIME] + where(accepted, method.STEPS * w[STEP] * w[FASTEST], 0.0)
        _move_time(w, accepted, method, switching)
    for w in groups:
        _move_state(w, at, len(traits.wrap))
    for w in groups:
        _set_status(w, at, traits)


def _move_state(w: Group, at: Layout, reduced: int) -> None:
    accepted = w[LOAD] <= 1.0
    for i in span(0, at.n):
        x = where(accepted, w[at.end + i], w[at.state + i])
        w[at.state + i] = where(abs(x) < FLUSH, 0.0, x)
        w[at.state + at.n + i] = where(accepted, w[at.end + at.n + i], w[at.state + at.n + i])
    for i in span(0, reduced):
        low, high = w[at.burst_low + i], w[at.burst_high + i]
        for block, value in (
            (at.low, smaller(w[at.low + i], low)),
            (at.high, larger(w[at.high + i], high)),
            (at.area, w[at.area + i] + w[at.burst_area + i]),
            (at.path, w[at.path + i] + (high - low)),
        ):
            w[block + i] = where(accepted, value, w[block + i])


def _set_status(w: Group, at: Layout, traits: Traits) -> None:
    def include(kind: _Kind, i: Index, movement: Any, largest: Any) -> list[Any]:
        low, high = w[at.burst_low + i], w[at.burst_high + i]
        if kind.escapes:
            largest = larger(larger(high, -low), largest)
        if kind.relative:
            size, weight, sink = abs(w[at.state + i]), w[at.weight + i], w[SINK]
            with if_any(smaller(size * weight - sink, size - logarithms.SMALLEST) < 0.0):
                size = where(w[at.sign + i] == 0.0, size, 0.0) if traits.deep else size
                sinks = logarithms.sinks(size, weight, w[at.floor + i], sink)
                w[ATTENTION] = where(sinks, 1.0, w[ATTENTION])
        return [larger((high - low) * w[at.weight + i], movement), largest]

    movement, largest = traced(1e-300), traced(0.0)
    for kind, variables in _kinds(traits).items():
        movement, largest = fold(variables, functools.partial(include, kind), movement, largest)

    accepted, quiet, under_way = w[LOAD] <= 1.0, w[QUIET], movement > UNDER_WAY * w[PASSAGE]
    now = where(quiet > 0.0, smaller(movement, quiet), where(under_way, movement, 0.0))
    w[QUIET] = where(accepted, now, quiet)
    margin = _least_margin(w, at, traits)
    # One comparison for every status that may be due: masks are slow to combine.
    with if_any(smaller(w[ESCAPE] - largest, smaller(quiet - w[PASSAGE], margin)) < 0.0):
        leaving = under_way & (quiet > 0.0) & (quiet < w[PASSAGE])
        status = where(leaving, Status.LEAVING_SADDLE, Status.RUNNING)
        status = where(margin < 0.0, Status.NEGATIVE, status)
        status = where(largest > w[ESCAPE], Status.ESCAPED, status)
        w[STATUS] = where(accepted & (w[STATUS] == 0.0), status, w[STATUS])
    w[ATTENTION] = larger(w[ATTENTION], w[STATUS])


def _move_time(w: Group, accepted: Any, method: Any, switching: Any) -> None:
    """Calls attention to the lanes that are out of time or steps, or whose step has collapsed."""
    h, stop, steps = w[STEP], w[STOP], method.STEPS
    reached = w[TIME] + steps * h
    w[TIME] = time = where(accepted, where(reached >= stop * (1 - 1e-15), stop, reached), w[TIME])
    worth = getattr(method, "WORTH", steps)
    w[BUDGET] = budget = w[BUDGET] - worth
    w[TAKEN] = w[TAKEN] + where(accepted, worth, 0.0)
    w[ERROR] = larger(w[ERROR], where(accepted, w[ESTIMATE], 0.0))

    safety, trust, root = _CONTROL[min(method.ORDER, 8)]
    factor = safety * root(w[LOAD])
    factor = smaller(factor, trust * factor + (1 - trust))
    h = smaller(h * larger(smaller(factor, _MAX_GROWTH), _MAX_SHRINK), w[MAX_STEP])
    finished, spent = time >= stop, 0.0
    if switching:
        # A section through a state right beside an event would be jumped over, not crossed.
        h, roomy = switching.next_step(w, accepted, h)
        w[STEP], spent = h, where(roomy, 0.0, -_GRACE)
    else:
        w[STEP] = where(finished, h, smaller(h, (stop - time) * (1 / steps)))
    w[ATTENTION] = where(finished | (budget <= spent) | (h < w[MIN_STEP]), 1.0, 0.0)
