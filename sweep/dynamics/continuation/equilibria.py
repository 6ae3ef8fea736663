"""Branches of equilibria in one parameter, with their folds, Hopf points and branch points."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernels.correctors import Corrector
from kernels.methods import steady
from kernels.table import Flags, Floats
from sweep.dynamics.continuation.arclength import (
    RANGE,
    Point,
    Problem,
    Solver,
    changes_sign,
    dense,
    locate,
)
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.roots import hopf
from sweep.numerics import linear
from sweep.numerics.angles import nearest_turns

BOUNDS = "it left the bounds"
FACE = "it reached a face, where a species is absent"
_NEUTRAL = 1e-10  # of the largest eigenvalue: along a family of centres the sign is only rounding
_AT_END = 1e-9  # of a range: so that a special point at its very end is seen
_NARROWEST = 1e-7  # a step shorter than this may cross anything
_ON_FACE = 1e-6
_BESIDE = 1e-12  # a 0/0 point
_UPRIGHT = 1e-9  # the parameter's share of the tangent
_REAL = 1e-7  # of the largest eigenvalue: rounding may split a double one by this much


class Steady(Problem):
    """What branches and curves of equilibria share. ``u`` begins with the place."""

    equations = steady.EQUILIBRIUM

    def __init__(self, field: Field, place: Floats) -> None:
        self.field, self.n, self.size = field, field.n, len(place)
        self.absent = np.flatnonzero(field.absent(place))
        self._by_size = np.append(field.wrap == 0, np.zeros(self.size - self.n))

    @functools.cached_property
    def corrector(self) -> Corrector:
        return self.field.corrector(self.equations)

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, matrix = self.corrector.linearised(u)
        return residual, dense(matrix)

    def newton(self, u: Floats, normal: Floats) -> tuple[Floats, Floats, int] | None:
        held = np.zeros(len(u), bool)
        held[self.absent] = True
        return self.corrector.corrected(u, normal, held, self.tolerance)

    def weights(self, u: Floats) -> Floats:
        weights = np.zeros(len(u))
        weights[: self.size] = 1 / (1 + np.abs(u[: self.size]) * self._by_size)
        return weights

    def cleaned(self, step: Floats) -> Floats:
        step[self.absent] = 0.0
        return step

    def point(self, u: Floats, tangent: Floats) -> tuple[Point, Floats]:
        """A point with no tests yet, and the derivative of the field there."""
        _, derivative, kinks = self.field.at_place(u[: self.size])
        values, q = _eigenvalues(derivative[:, : self.n]), u[self.n : self.size]
        rates, doubt = values.real.tolist(), _NEUTRAL * max(map(abs, values.tolist()))
        unstable = sum(rate > doubt for rate in rates) or -int(not rates[0] < -doubt)
        point = Point(
            u,
            tangent,
            self.field.parameters_at(q),
            u[: self.n] * self.field.scale,
            values,
            unstable,
        )
        point.margins[RANGE] = min(min(share, 1 - share) for share in q.tolist()) + _AT_END
        point.kinks = np.sign(kinks) if len(kinks) else None
        return point, derivative

    def is_inside(self, point: Point) -> bool:
        """Whether a point lies in the box, and on no face but its own."""
        present = np.delete(np.where(self.field.invariant, point.u[: self.n], 1.0), self.absent)
        return self.field.holds(point.state, point.parameters) and bool(
            (np.abs(present) > _ON_FACE).all()
        )

    def ending(self, points: list[Point]) -> str | None:
        if self.field.holds(points[-1].state, points[-1].parameters):
            return None
        outside = points.pop()
        if points[-1].kind == "branch" and not self.is_inside(points[-1]):
            return FACE
        inside, broken = self.here, self.field.room(outside.state, outside.parameters) < 0

        def depth(point: Point) -> float:
            return float(self.field.room(point.state, point.parameters)[broken].min())

        if depth(inside) > 0:
            edge = locate(self, inside, outside, depth)
            # On a face Newton's method is singular, and may land on the face's own equilibrium.
            if np.linalg.norm((edge.u - inside.u)[: self.size]) <= np.linalg.norm(
                (outside.u - inside.u)[: self.size]
            ):
                points.append(edge)
        emptied = self.field.relative & (self.field.box.low == 0) & (outside.state < 0)
        return FACE if emptied.any() else BOUNDS

    def rebased(self, point: Point) -> Point:
        self.here = point
        return point

    def to_start(self, start: Point, point: Point) -> Floats:
        back = start.u - point.u
        turn = self.field.wrap / self.field.scale
        back[: self.n] -= nearest_turns(back[: self.n], turn)
        return back


def pair_test(values: np.ndarray) -> float:
    """`hopf.pair_sum`, or NaN where it is only rounding or there is no pair."""
    value = float(hopf.pair_sum(values[None])[0]) if len(values) > 1 else 0.0
    return value or np.nan


def is_noise(test: str, a: Point, b: Point) -> bool:
    return max(abs(a.tests[test]), abs(b.tests[test])) < _NEUTRAL * np.abs(a.spectrum).max()


def is_upright(*points: Point) -> bool:
    """Whether the parameter stands still along a branch: it is a line of equilibria."""
    return all(abs(point.tests["fold"]) < _UPRIGHT for point in points)


class EquilibriumBranch(Steady):
    def examine(self, u: Floats, tangent: Floats) -> Point:
        point, derivative = self.point(u, tangent)
        sign, size = np.linalg.slogdet(np.concatenate([derivative, tangent[None]]))
        branch = sign * math.exp(min(max(size, -300), 300))
        point.tests = {"branch": branch, "fold": tangent[-1], "hopf": pair_test(point.spectrum)}
        return point

    def allows(self, a: Point, b: Point, step: float) -> bool:
        """The orientation flips at a branch point, and on a jump across a narrow gap."""
        if is_upright(a, b):
            return True
        single = abs(max(b.unstable, 0) - max(a.unstable, 0)) < 3
        flips = single and step > _NARROWEST and changes_sign("branch", a, b)
        if flips and not self._branch_point(a, b):
            return False
        return super().allows(a, b, step)

    def adds_up(self, a: Point, b: Point) -> bool:
        fold, branch, pair = (changes_sign(test, a, b) for test in ("fold", "branch", "hopf"))
        change = abs(max(b.unstable, 0) - max(a.unstable, 0))
        if not pair:
            return change == fold + branch <= 1
        # Two real ones that cross flip that test too.
        turning = [((p.spectrum.real > 0) & (p.spectrum.imag > 0)).sum() for p in (a, b)]
        return not (fold or branch) and change in (0, 2 * (turning[0] != turning[1]))

    def confirmed(self, test: str, a: Point, b: Point, locate: Callable[[], Point]) -> Point | None:
        point: Point | None
        if test != "hopf" and is_upright(a, b):  # on a line, one eigenvalue is zero throughout
            return None
        if test == "branch":
            point = self._branch_point(a, b)
        elif test == "fold":
            # The side of a pitchfork turns too.
            point = None if changes_sign("branch", a, b) else locate()
        else:
            point = None if is_noise(test, a, b) else locate()
            if point:
                point.facts["frequency"] = hopf.frequency(point.spectrum[None])[0]
                point = point if np.isfinite(point.facts["frequency"]) else None
        if point is None or not self.field.holds(point.state, point.parameters):
            return None
        point.kind = test
        return point

    def growth(self, point: Point) -> Floats:
        return np.asarray(point.spectrum.real)

    def crossing(self, point: Point, critical: np.ndarray, a: Point, b: Point) -> Point | None:
        if not self.field.holds(point.state, point.parameters):
            return None
        if critical.imag.max() > _REAL * np.abs(point.spectrum).max():
            point.facts["frequency"] = critical.imag.max()
            return replace(point, kind="hopf", multiplicity=int((critical.imag > 0).sum()))
        if is_upright(a, b):
            return None
        turns = changes_sign("fold", a, b)
        return replace(point, kind="fold" if turns else "branch", multiplicity=len(critical))

    def _branch_point(self, a: Point, b: Point) -> Point | None:
        """Newton's method on Moore's system, which is regular where the branch's own is not."""
        guess = a.u + a.tests["branch"] / (a.tests["branch"] - b.tests["branch"]) * (b.u - a.u)
        gone = (self.field.box.low == 0) & (a.u[: self.n] * b.u[: self.n] < 0)
        on_face = np.append(guess[: self.n] * ~gone, guess[self.n :])
        if gone.any() and not np.isfinite(self.field.at_place(on_face)[1]).all():
            return self._vanishing_point(on_face, np.abs(a.u[: self.n]) * gone, a)
        unknowns, moore = moore_start(self.field, guess), self.field.corrector(steady.BRANCH)
        for _ in range(20):
            residual, matrix = moore.linearised(unknowns)
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix, -residual, rcond=1e-14)[0]
            unknowns = unknowns + step
            if np.abs(step).max() < self.tolerance:
                break
        u = unknowns[: self.size]
        u[: self.n][np.abs(u[: self.n]) < self.tolerance] = 0.0
        rate, derivative, _ = self.field.at_place(u)
        ends = np.abs([self.field.at_place(end.u)[1] for end in (a, b)]).max()
        on_curve = (
            np.abs(rate).max() < 1e-9 * ends
            and np.abs(unknowns[self.size : -1] @ derivative).max() < 1e-7 * ends
        )
        near = np.linalg.norm(u - guess) < np.linalg.norm(b.u - a.u)
        return self.examine(u, a.tangent) if on_curve and near else None

    def _vanishing_point(self, place: Floats, direction: Floats, before: Point) -> Point | None:
        """Where the branch runs into a 0/0 point."""
        gone = direction > 0
        u = np.append(place, direction[gone] / np.linalg.norm(direction))
        for _ in range(20):
            residual, matrix = vanishing(self.field, u, gone)
            step = linear.solved(matrix[None], -residual[None])[0]
            u = u + step
            if np.abs(step).max() < self.tolerance:
                u[: self.n][gone], direction[gone] = 0.0, u[self.size :]
                point = self.examine(u[: self.size], before.tangent)
                return replace(point, facts={"direction": direction})
        return None


def vanishing(field: Field, u: Floats, gone: Flags) -> tuple[Floats, Floats]:
    """The system for an equilibrium that enters a 0/0 point, and its Jacobian.

    The unknowns are the place, at which the variables ``gone`` are zero, and the unit direction v
    from which they come. The field is taken a very short way along v.
    """
    n, size, which = field.n, field.n + len(field.free), np.flatnonzero(gone)
    place, v = u[:size].copy(), u[size:]
    place[which] = _BESIDE * v
    rate, derivative, _ = field.at_place(place)
    units = np.where(gone, _BESIDE, 1.0)
    matrix = np.zeros((n + len(v) + 1, len(u)))
    matrix[:n] = np.hstack([derivative, _BESIDE * derivative[:, which]]) / units[:, None]
    matrix[:n, which] = 0.0
    matrix[n + np.arange(len(v)), which], matrix[-1, size:] = 1.0, 2 * v
    return np.concatenate([rate / units, u[which], [v @ v - 1]]), matrix


def moore_start(field: Field, place: Floats, along: int = 0) -> Floats:
    """The place, a left null vector, and an imperfection that should end up zero."""
    derivative = np.nan_to_num(field.at_place(place)[1][:, [*range(field.n), field.n + along]])
    return np.concatenate([place, np.linalg.svd(derivative)[0][:, -1], [0.0]])


def _eigenvalues(jacobian: Floats) -> np.ndarray:
    """By falling real part. The routine for stacks of matrices is slow on a single one."""
    if not np.isfinite(jacobian).all():
        return np.full(len(jacobian), np.nan, complex)
    return -np.sort(-np.linalg.eigvals(jacobian).astype(complex))
