"""Step control: accept or reject each lane's burst, and choose its next step. It is traced."""

import functools
from typing import Any, NamedTuple

from kernels.methods import logarithms
from kernels.methods.groups import Group, Index, fold, span
from kernels.simd.bits import rough_inverse_fourth_root
from kernels.simd.pack import larger, smaller, sqrt, where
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
    LULL,
    MAX_STEP,
    MIN_STEP,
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
# An angle may turn this much in a burst, so that whole turns can be counted.
MAX_TURN = 0.25
# A cell has left a lull once it moves this many times the lull's threshold.
AWAKE = 3.0

_SAFETY = 0.74
_TRUST = 0.35  # in a call for a longer step: the error often dips just before it rises
_MAX_SHRINK, _MAX_GROWTH = 0.2, 4.0
_GRACE = 512.0  # steps beyond its budget, in which a cell may get clear of an event
_HOPELESS = 1e9
_INSTANT = 1e-12  # of the time so far: only so short a step may pass zero, which gives its time


class _Kind(NamedTuple):
    """What the code for one variable depends on."""

    relative: bool
    wrap: float


def _kinds(traits: Traits, n: int = 0) -> dict[_Kind, list[int]]:
    """The model's variables by kind. Up to ``n``, the parts of tangent vectors follow them."""
    kinds = [
        *map(_Kind, traits.relative, traits.wrap),
        *[_Kind(False, 0.0)] * (n - len(traits.wrap)),
    ]
    return {kind: [i for i, other in enumerate(kinds) if other == kind] for kind in kinds}


def assess(w: Group, at: Layout, traits: Traits, method: Any) -> None:
    """Store the summary of the burst, its error and its load."""
    tolerance = w[TOLERANCE]
    noise = larger(SIZE_SHARE * tolerance, getattr(method, "ROUNDING", ROUNDING))
    share = method.size_share(w) if hasattr(method, "size_share") else None

    def include(kind: _Kind, i: Index, error: Any, turning: Any) -> tuple[Any, Any]:
        low, high, area, moved, defect = method.summarise(w, at, i)
        own = abs(w[at.state + i])
        size = own + w[at.floor + i]
        if traits.deep and kind.relative:
            plain = w[at.sign + i] == 0.0
            low, high, area = (
                where(plain, *pair)
                for pair in zip((low, high, area), logarithms.summarise(w, at, i), strict=True)
            )
            # An error in a logarithm is a relative one already.
            moved, size = where(plain, moved, smaller(moved, 1.0)), where(plain, size, size + 1.0)
            own = where(plain, own, 1.0)
        w[at.burst_low + i], w[at.burst_high + i], w[at.burst_area + i] = low, high, area
        reach = moved + share * own if share else moved
        allowed = tolerance * reach + (noise * size + 1e-300)
        if kind.wrap:
            turning = larger(moved * (1 / (MAX_TURN * kind.wrap)), turning)
        # `smaller` turns NaN into a rejection.
        return larger(error, smaller(defect / allowed, _HOPELESS)), turning

    error = turning = traced(0.0)
    for kind, variables in _kinds(traits, at.n).items():
        error, turning = fold(variables, functools.partial(include, kind), error, turning)
    w[ESTIMATE] = load = error
    if any(traits.wrap):
        load = larger((turning * turning) * (turning * turning), load)
    if any(traits.nonnegative):
        instant = larger(_INSTANT * w[TIME], w[MIN_STEP] * (1 / _MAX_SHRINK))
        load = where(_passes_zero(w, at, traits) & (w[STEP] > instant), _HOPELESS, load)
    w[LOAD] = load


def _passes_zero(w: Group, at: Layout, traits: Traits) -> Any:
    def include(i: Index, lowest: Any) -> list[Any]:
        return [smaller(w[at.burst_low + i] + NEGATIVE_SLACK * w[at.floor + i], lowest)]

    variables = [i for i, nonnegative in enumerate(traits.nonnegative) if nonnegative]
    return fold(variables, include, traced(0.0))[0] < 0.0


def commit(w: Group, at: Layout, traits: Traits, method: Any, switching: Any) -> None:
    """Move the accepted lanes on, set every next step, and mark the lanes that need attention."""
    accepted = w[LOAD] <= 1.0
    if traits.method == "rosenbrock":
        w[FAST_TIME] = w[FAST_TIME] + where(accepted, method.STEPS * w[STEP] * w[FASTEST], 0.0)
    attention = _move_time(w, accepted, method, switching)
    for i in span(0, at.n):
        x = where(accepted, w[at.end + i], w[at.state + i])
        w[at.state + i] = where(abs(x) < FLUSH, 0.0, x)
        w[at.state + at.n + i] = where(accepted, w[at.end + at.n + i], w[at.state + at.n + i])

    def include(kind: _Kind, i: Index, movement: Any, largest: Any, attention: Any) -> list[Any]:
        low, high = w[at.burst_low + i], w[at.burst_high + i]
        for block, reduced in (
            (at.low, smaller(w[at.low + i], low)),
            (at.high, larger(w[at.high + i], high)),
            (at.area, w[at.area + i] + w[at.burst_area + i]),
            (at.path, w[at.path + i] + (high - low)),
        ):
            w[block + i] = where(accepted, reduced, w[block + i])
        if not kind.wrap:
            largest = larger(larger(high, -low), largest)
        if kind.relative:
            size = abs(w[at.state + i])
            size = where(w[at.sign + i] == 0.0, size, 0.0) if traits.deep else size
            attention |= logarithms.sinks(size, w[at.weight + i], w[at.floor + i], w[SINK])
        return [larger((high - low) * w[at.weight + i], movement), largest, attention]

    movement, largest = traced(1e-300), traced(0.0)
    for kind, variables in _kinds(traits).items():
        totals = movement, largest, attention
        movement, largest, attention = fold(variables, functools.partial(include, kind), *totals)

    quiet, awake = w[QUIET], movement > AWAKE * w[LULL]
    now = where(quiet > 0.0, smaller(movement, quiet), where(awake, movement, 0.0))
    w[QUIET] = where(accepted, now, quiet)
    status = where(awake & (quiet > 0.0) & (quiet < w[LULL]), Status.WOKEN, Status.RUNNING)
    if any(traits.nonnegative):
        status = where(_passes_zero(w, at, traits), Status.NEGATIVE, status)
    status = where(largest > w[ESCAPE], Status.ESCAPED, status)
    w[STATUS] = status = where(accepted & (w[STATUS] == 0.0), status, w[STATUS])
    w[ATTENTION] = where(attention, 1.0, status)


def _move_time(w: Group, accepted: Any, method: Any, switching: Any) -> Any:
    """Gives the lanes that are out of time or of steps, or whose step has collapsed."""
    h, stop, steps = w[STEP], w[STOP], method.STEPS
    reached = w[TIME] + steps * h
    w[TIME] = time = where(accepted, where(reached >= stop * (1 - 1e-15), stop, reached), w[TIME])
    worth = getattr(method, "WORTH", steps)
    w[BUDGET] = budget = w[BUDGET] - worth
    w[TAKEN] = w[TAKEN] + where(accepted, worth, 0.0)
    w[ERROR] = larger(w[ERROR], where(accepted, w[ESTIMATE], 0.0))

    factor = _SAFETY * rough_inverse_fourth_root(w[LOAD])
    if method.ORDER == 8:
        factor = sqrt(factor)
    factor = smaller(factor, _TRUST * factor + (1 - _TRUST))
    h = smaller(h * larger(smaller(factor, _MAX_GROWTH), _MAX_SHRINK), w[MAX_STEP])
    finished = time >= stop
    if switching:
        # A section through a state right beside an event would be jumped over, not crossed.
        w[STEP], roomy = switching.next_step(w, accepted, h)
        return finished | (budget <= where(roomy, 0.0, -_GRACE)) | (w[STEP] < w[MIN_STEP])
    w[STEP] = where(finished, h, smaller(h, (stop - time) * (1 / steps)))
    return finished | (budget <= 0.0) | (h < w[MIN_STEP])
