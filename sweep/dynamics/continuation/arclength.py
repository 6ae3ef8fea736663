"""Pseudo-arclength continuation of a curve F(u) = 0: the one core for every kind of branch."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kernels.cancel import checkpoint
from kernels.methods import steady
from kernels.table import Flags, Floats, Indices
from sweep.numerics import brackets, dips
from sweep.numerics.newton import newton
from sweep.numerics.polylines import bulge, share_passing

Solver = Callable[[Floats, Floats], Floats]
"""Solves the Jacobian with one more row, for right-hand sides in columns."""

RANGE = "it reached the end of the range"
CLOSED = "it closed on itself"
KINK = "it met a kink in the field that it cannot be followed through, as of floor or mod"
STALLED = "FAILED: Newton's method did not converge, even with the smallest step"
TOO_LONG = "FAILED: it took more steps than max_steps"

SAME_POINT = 1e-6  # in arclength
_LARGE = 4000  # unknowns: a step with more counts for as many more, so that work stays bounded
_MIN_STEP = 1e-9
_TOGETHER = 1e-5  # of a step's change in a growth rate: those this near to zero cross as one
_PAIRED = ("hopf", "torus")  # at which a complex pair crosses
_FINE_STEP = 1e-3  # below it, a step is taken even if its test functions do not add up


@dataclass
class Point:
    u: Floats
    tangent: Floats
    # In the model's own units.
    parameters: Floats
    state: Floats
    spectrum: np.ndarray  # eigenvalues, or multipliers
    unstable: int  # how many of them are; -1 if none is, but some is neutral
    tests: dict[str, float] = field(default_factory=dict)  # each changes sign at a special point
    margins: dict[str, float] = field(default_factory=dict)  # the branch ends where one reaches 0
    kinks: Floats | None = None  # the signs of the kinks' arguments, if there are any
    facts: dict[str, Any] = field(default_factory=dict)  # further columns of the store
    kind: str = ""  # of special point
    multiplicity: int = 1  # how many eigenvalues, pairs or multipliers cross there together

    @classmethod
    def bare(cls, state: Floats, parameters: Floats, **facts: Any) -> "Point":
        """One that is on no curve yet."""
        return cls(np.zeros(0), np.zeros(0), parameters, state, np.zeros(0), 0, facts=facts)


class Problem(ABC):
    """A curve, with what to watch for along it."""

    max_step = 0.02
    located = 1e-13  # in arclength: how closely a special point is bracketed
    max_turn = 0.15  # radians in a step; a sharper turn may be a jump to another branch
    tolerance = 1e-11
    blur = 0.0  # how far equal growth rates may come out apart
    tangent_tolerance = 0.0  # the tangent is of the last iterate but one: how far off it may be

    @abstractmethod
    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        """F(u), and a solver for its Jacobian."""

    @abstractmethod
    def weights(self, u: Floats) -> Floats:
        """What each unknown counts for in the arclength."""

    @abstractmethod
    def examine(self, u: Floats, tangent: Floats) -> Point: ...

    def glance(self, u: Floats, tangent: Floats) -> Point:
        """As `examine`, though only its spectrum, tests and margins need be there."""
        return self.examine(u, tangent)

    def completed(self, point: Point) -> Point:
        """What `examine` would have given in place of `glance`."""
        return point

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        """The special point at which ``test`` changes sign between two points, if it is real."""
        return dataclasses.replace(locate(self, a, b, lambda point: point.tests[test]), kind=test)

    def growth(self, point: Point) -> Floats | None:
        """For each of the spectrum, falling: what is positive if it is unstable."""
        return None

    def watched(self, point: Point) -> Floats:
        """Functions along the curve, of which one changes sign at each special point."""
        return np.array(list(point.tests.values()))

    def walls(self, point: Point) -> list[float]:
        """Those margins that might dip below zero and come back within a step."""
        return []

    def noise(self, point: Point) -> float:
        """The error of what is `watched`."""
        return 0.0

    def crossing(self, point: Point, critical: np.ndarray, a: Point, b: Point) -> Point | None:
        """The special point at which the ``critical`` part of the spectrum crosses, if any."""
        return None

    def corrected(self, u: Floats, normal: Floats) -> tuple[Floats, Floats, int] | None:
        """The solution in the plane across ``normal``, a tangent, and how many steps it took."""
        right, sizes, tangent = np.zeros((len(u), 2)), [np.inf], np.zeros(len(u))
        right[-1, 1] = 1.0

        def correction(_: Indices, u: Floats, taken: int) -> tuple[Floats, Flags]:
            right[:-1, 0], solve = self.linearise(u[0])
            step, tangent[:] = solve(normal, right).T
            sizes.append(float((np.abs(step) / (1 + np.abs(u[0]))).max()))
            limits = self.tolerance, self.tangent_tolerance
            progress = steady.progress(sizes[-1], sizes[-2], taken, *limits)
            sign = np.nan if progress == steady.FAILED else -1.0
            return sign * step[None], np.array([progress == steady.CONVERGED])

        try:
            [u], [found] = newton(correction, np.arange(1), u[None], steady.NEWTON_STEPS)
        except np.linalg.LinAlgError:
            return None
        return (u, tangent, len(sizes) - 1) if found else None

    def allows(self, a: Point, b: Point, step: float) -> bool:
        return step < _FINE_STEP or self.adds_up(a, b)

    def adds_up(self, a: Point, b: Point) -> bool:
        """Whether the tests explain all that changed between two points."""
        return True

    def rebased(self, point: Point) -> Point:
        """Adapt the problem to a point before stepping on from it."""
        return point

    def ending(self, points: list[Point]) -> str | None:
        """Why the branch ends with these points, if it does. It may change the last ones."""
        return None

    def passed(self, points: list[Point], ending: str | None) -> str | None:
        """None if the curve goes on. To go on with other equations, add its first point there."""
        return ending

    def stalled(self, points: list[Point], reason: str) -> str:
        return reason

    def step_limit(self, point: Point) -> float:
        return self.max_step

    def to_start(self, start: Point, point: Point) -> Floats | None:
        """The way from a point back to the start, if the branch can close."""
        return None


def dense(matrix: Floats) -> Solver:
    return lambda row, right: np.linalg.solve(np.concatenate([matrix, row[None]]), right)


def changes_sign(test: str, a: Point, b: Point) -> bool:
    return bool(a.tests.get(test, np.nan) * b.tests.get(test, np.nan) < 0)


def unstable_change(a: Point, b: Point) -> int:
    return abs(max(b.unstable, 0) - max(a.unstable, 0))


def correct(problem: Problem, u: Floats, direction: Floats) -> Point | None:
    """The curve's point in the plane through ``u`` across ``direction``."""
    found = converged(problem, u, direction)
    return problem.examine(*found[:2]) if found else None


def converged(problem: Problem, u: Floats, direction: Floats) -> tuple[Floats, Floats, int] | None:
    """As `correct`, but only the unknowns, the tangent, and the number of Newton's steps."""
    weights = problem.weights(u)
    if not (found := problem.corrected(u, direction * weights * weights)):
        return None
    u, tangent, taken = found
    length = _length(tangent * weights)
    return (u, tangent / length, taken) if 0 < length < math.inf else None


def _length(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def _angle(one: Floats, other: Floats) -> float:
    cosine = float(one @ other) / _length(one) / _length(other)
    return math.acos(max(min(cosine, 1.0), -1.0))


def branching_direction(problem: Problem, u: Floats, tangent: Floats, seed: int = 0) -> Floats:
    """At a branch point, another direction in which F stays zero, by inverse iteration."""
    weights, noise = problem.weights(u), np.random.default_rng(seed).normal(size=(len(u), 1))
    noise[-1] = 0.0
    # A little way along, since exactly at the point the matrix may not be factored.
    null = problem.linearise(u + 1e-9 * tangent)[1](tangent * weights**2, noise)[:, 0]
    return np.asarray(null / np.linalg.norm(null * weights))


def _between(
    problem: Problem, a: Point, b: Point, share: float, direction: Floats, exact: bool = True
) -> Point | None:
    """A glance at the curve between two of its points, from the cubic through them."""
    chord, row = b.u - a.u, direction * problem.weights(a.u) ** 2
    bends = [point.tangent * (row @ chord) / (row @ point.tangent) - chord for point in (a, b)]
    guess = a.u + share * chord + bulge(share, *bends)
    if not exact:
        slope = chord + (1 - share) * (1 - 3 * share) * bends[0]
        slope -= share * (2 - 3 * share) * bends[1]
        return problem.glance(guess, slope / _length(slope * problem.weights(a.u)))
    found = converged(problem, guess, direction)
    return problem.glance(*found[:2]) if found else None


def locate(
    problem: Problem, a: Point, b: Point, value: Callable[[Point], float], exact: bool = True
) -> Point:
    """Where ``value`` is zero between two points.

    Unless ``exact``, that is on the cubic through them, which needs no regular Jacobian.
    """
    direction, weights = a.tangent, problem.weights(a.u)

    def trial(_: Indices, older: Any, newer: Any, shares: Floats) -> tuple[Any, Floats, Flags]:
        [a], [b], [share] = older, newer, shares
        point = _between(problem, a, b, share, direction, exact)
        if lost := point is None or not np.isfinite(value(point)):
            # At a branch point Newton's method is singular, but by then the bracket is short.
            point = problem.glance(a.u + value(a) / (value(a) - value(b)) * (b.u - a.u), b.tangent)
        assert point
        done = lost or _length((point.u - b.u) * weights) < problem.located
        return np.array([point]), np.array([value(point)]), np.array([done])

    ends, values = np.array([[a], [b]]), np.array([[value(a)], [value(b)]])
    return problem.completed(brackets.zeros(trial, *ends, *values)[0])


def trace(
    problem: Problem, start: Point, max_steps: int, step: float = 0.0
) -> tuple[list[Point], str]:
    """The curve's points from ``start`` on, special ones included, and why it ended."""
    points, here = [start], problem.rebased(start)
    step = step or problem.max_step / 10
    taken, spent, trend = 0, 0.0, None
    while spent < max_steps:
        taken, spent = taken + 1, spent + max(len(here.u) / _LARGE, 1.0)
        checkpoint(functools.partial("step {:,} along a branch".format, taken))
        there, onward, failure = _advance(problem, here, step)
        # A new mesh moves a point a little off the curve, which looks like a turn in a short step.
        if there is None and failure == STALLED and (on := correct(problem, here.u, here.tangent)):
            here = dataclasses.replace(here, u=on.u, tangent=on.tangent)
            there, onward, failure = _advance(problem, here, step)
        if there is None:
            return points, problem.stalled(points, failure)
        there, inner, ending = _cut_short(problem, start, here, there, len(points) > 3)
        step, trend = _before_second_zero(problem, start, here, inner, trend)
        if step:
            continue
        points += [*_special_points(problem, here, inner), there]
        if ending := problem.passed(points, problem.ending(points) or ending):
            return points, ending
        here, step = problem.rebased(points[-1]), onward
    return points, problem.stalled(points, TOO_LONG)


def _advance(problem: Problem, here: Point, step: float) -> tuple[Point | None, float, str]:
    """The next point and the step to try after it; or why there is none."""
    weights, failure = problem.weights(here.u), STALLED
    step = min(step, problem.step_limit(here))
    while step > _MIN_STEP:
        guess = here.u + step * here.tangent
        found = converged(problem, guess, here.tangent)
        u, tangent, iterations = found or (guess, here.tangent, 0)
        turn = _angle(here.tangent * weights, tangent * weights)
        turn = max(turn, 2 * _length((u - guess) * weights) / step)
        smooth = found is not None and turn < problem.max_turn
        if smooth or here.kinks is not None:
            landed = problem.examine(u, tangent)
            if _meets_kink(here, landed):
                failure = KINK
            elif smooth and problem.allows(here, landed, step):
                growth = min(0.6 * problem.max_turn / (turn + 1e-9), 2.0 if iterations < 6 else 1.0)
                return landed, step * growth, ""
        step /= 2
    return None, step, failure


def _meets_kink(a: Point, b: Point) -> bool:
    return a.kinks is not None and b.kinks is not None and any((a.kinks * b.kinks).ravel() < 0)


def _cut_short(
    problem: Problem, start: Point, a: Point, b: Point, may_close: bool
) -> tuple[Point, Point, str | None]:
    """The step's end, the last point at which tests make sense, and why the branch ends there."""
    ending, inner = None, b
    for reason in b.margins:
        if b.margins[reason] < 0:
            if not a.margins[reason] > 0:
                return a, a, reason
            b = inner = locate(problem, a, b, lambda point, reason=reason: point.margins[reason])  # type: ignore[misc]
            ending = reason
            if reason != RANGE:  # the tests may have no value at such an end
                inner = problem.completed(_between(problem, a, b, 0.999, a.tangent) or a)
    if may_close and (back := problem.to_start(start, a)) is not None:
        weights = problem.weights(a.u)
        chord = (b.u - a.u) * weights
        share = (start.tangent * weights) @ chord > 0 and share_passing(back * weights, chord)
        if share and (closing := _between(problem, a, b, share, a.tangent)):
            gap = weights * np.asarray(problem.to_start(start, closing))
            if _length(gap) < 0.02 * _length(chord):
                return problem.completed(closing), closing, CLOSED
    return b, inner, ending


def _before_second_zero(
    problem: Problem, start: Point, a: Point, b: Point, trend: Floats | None
) -> tuple[float, Floats | None]:
    """A shorter step if two special points would cancel in this one, or else 0.

    ``trend`` has the slopes of what is watched over the last step; those for the next are returned.
    """

    def values(point: Point) -> Floats:
        return np.append(problem.watched(point), problem.walls(point))

    at_a, at_b, weights = values(a), values(b), problem.weights(a.u)
    if not (len(at_a) and (step := float(a.tangent * weights**2 @ (b.u - a.u))) > 0):
        return 0.0, None
    # The start counts too, since at a singular point all rates may vanish together.
    noise = max(map(problem.noise, (start, a, b)))

    def watched(share: float) -> Floats:
        point = _between(problem, a, b, share, a.tangent)
        # Beside a branch point, Newton's method may land on the other branch.
        if point and _angle(a.tangent * weights, point.tangent * weights) < problem.max_turn:
            return values(point)
        return np.full(len(at_a), np.nan)

    def probe(_: Indices, shares: Floats) -> Floats:
        return np.array([watched(share) for share in shares])

    if trend is None or dips.in_doubt(at_b, np.abs(at_b - at_a - step * trend), noise).any():
        _, shares = dips.cuts(probe, at_a[None], at_b[None], np.array([noise]), SAME_POINT / step)
        if len(shares):
            return step * shares[0], trend
    return 0.0, (at_b - at_a) / step


def _special_points(problem: Problem, a: Point, b: Point) -> list[Point]:
    found = [problem.confirmed(test, a, b) for test in a.tests if changes_sign(test, a, b)]
    if not found and a.unstable == b.unstable:
        return []
    points, row = list(filter(None, found)), a.tangent * problem.weights(a.u) ** 2
    for point in points:  # several species may invade at once, each with a test of its own
        point.multiplicity = sum(p.kind == point.kind for p in _beside(point, points, row, a, b))
    explained = sum(1 + (point.kind in _PAIRED) for point in points)
    if unstable_change(a, b) > explained:
        for crossing in _crossings(problem, a, b):
            same = _beside(crossing, points, row, a, b)
            if crossing.multiplicity > 1 or not same:
                points = [p for p in points if not any(p is other for other in same)] + [crossing]
    return sorted(points, key=lambda point: row @ point.u)


def _beside(point: Point, others: list[Point], row: Floats, a: Point, b: Point) -> list[Point]:
    return [p for p in others if abs(row @ (p.u - point.u)) < 1e-3 * abs(row @ (b.u - a.u))]


def _crossings(problem: Problem, a: Point, b: Point) -> Iterator[Point]:
    """Each change in the count of the unstable. Where two cross together, no test changes sign."""
    if problem.growth(a) is None or problem.growth(b) is None:
        return
    rank, last = sorted([max(a.unstable, 0), max(b.unstable, 0)])
    while rank < last:

        def value(point: Point, rank: int = rank) -> float:
            rates = problem.growth(point)
            return np.nan if rates is None else float(rates[rank])

        point = min(a, b, key=lambda p: abs(value(p)))
        if value(a) * value(b) < 0:
            # The step is short, and beside a multiple branch point Newton's method breaks symmetry.
            point = locate(problem, a, b, value, exact=False)
        rates, change = problem.growth(point), abs(value(b) - value(a))
        if rates is None or not abs(value(point)) < 1e-3 * change:  # a jump, and no crossing
            return
        together = np.abs(rates - value(point)) < max(_TOGETHER * change, problem.blur)
        if found := problem.crossing(point, point.spectrum[together], a, b):
            yield found
        rank = max(int(np.flatnonzero(together).max()), rank) + 1
