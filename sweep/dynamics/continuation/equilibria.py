"""Branches of equilibria in one parameter: their folds, branch points and changes of stability."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kernels.correctors import Corrector
from kernels.methods import steady
from kernels.table import Flags, Floats, Indices
from sweep.dynamics import stability
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import (
    RANGE,
    SAME_POINT,
    Point,
    Problem,
    Solver,
    changes_sign,
    correct,
    dense,
    locate,
    unstable_change,
)
from sweep.dynamics.continuation.field import Field
from sweep.numerics.angles import nearest_turns
from sweep.numerics.newton import newton

BOUNDS = "it left the bounds"
FACE = "it reached a face, where a species is absent"
SWITCH = "it ends on a switch"
TWO_JUMPS = "it met a second jump, where Filippov's rule is not unique"
_AT_END = 1e-9  # of a range: so that a special point at its very end is seen
_NARROWEST = 1e-7  # a step shorter than this may cross anything
_ROUNDING = 1e-14
_ON_FACE = 1e-6
_BESIDE = 1e-12  # a 0/0 point
_VERTICAL = 1e-9  # the parameter's share of the tangent
_NEWTON_STEPS = 20  # for a branch point: at a degenerate one, each step only halves the error


class Steady(Problem):
    """What branches and curves of equilibria share. ``u`` begins with the place."""

    equations = steady.EQUILIBRIUM

    def __init__(self, field: Field, place: Floats) -> None:
        self.field, self.n, self.size = field, field.n, len(place)
        self.start = place  # all unknowns, near the curve
        self.absent = np.flatnonzero(field.absent(place))
        self._by_size = np.append(field.wrap == 0, np.zeros(self.size - self.n))
        self.switches = {f"switch {k}": k for k in range(len(field.sides))}  # by their margins
        # It may run along a switch that it starts on, and then rounding must not end it.
        room = switches.room(field, place) if self.switches else np.zeros(0)
        self._slack = switches.ON_SWITCH * (np.abs(room) < switches.ON_SWITCH)

    @functools.cached_property
    def corrector(self) -> Corrector:
        return self.field.corrector(self.equations)

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, matrix = self.corrector.linearised(u)
        return residual, dense(matrix)

    def corrected(self, u: Floats, normal: Floats) -> tuple[Floats, Floats, int] | None:
        held = np.zeros(len(u), bool)
        held[self.absent] = True
        return self.corrector.corrected(u, normal, held, self.tolerance)

    def weights(self, u: Floats) -> Floats:
        weights = np.zeros(len(u))
        weights[: self.size] = 1 / (1 + np.abs(u[: self.size]) * self._by_size)
        return weights

    def first_tangent(self) -> Floats:
        u, weights = self.start, self.weights(self.start)
        noise = np.random.default_rng(0).normal(size=len(u))
        tangent = self.linearise(u)[1](noise * weights, np.eye(len(u))[:, -1:])[:, 0]
        return tangent * math.copysign(1 / np.linalg.norm(tangent * weights), tangent[self.n])

    def first_point(self) -> Point | None:
        return correct(self, self.start, self.first_tangent())

    def examine(self, u: Floats, tangent: Floats) -> Point:
        field, (_, derivative, kinks) = self.field, self.field.at_place(u[: self.size])
        q = u[self.n : self.size]
        x, p = u[: self.n] * field.scale, field.parameters_at(q)
        values = field.steady.eigenvalues(derivative[:, : self.n], x, p)
        unstable = stability.unstable_modes(stability.assumed_signs(field.steady, values))
        point = Point(u, tangent, p, x, values, unstable)
        point.margins[RANGE] = min(min(share, 1 - share) for share in q.tolist()) + _AT_END
        point.kinks = np.sign(kinks) if len(kinks) else None
        if self.switches:
            room = switches.room(field, u[: self.size]) + self._slack
            point.margins |= {name: room[k] for name, k in self.switches.items()}
        self.watch(point, derivative)
        return point

    def watch(self, point: Point, derivative: Floats) -> None:
        """Add the tests, margins and facts of this kind of curve."""

    def walls(self, point: Point) -> list[float]:
        return [point.margins[name] for name in self.switches]

    def met(self, points: list[Point], ending: str) -> str:
        """If a switch ended these points, the last one says which it ``met`` there."""
        if ending not in self.switches:
            return ending
        end, others = points[-1], points[:-1]
        # One whose gap is zero all along is no border.
        near = 2 * switches.ON_SWITCH
        met = [
            k
            for name, k in self.switches.items()
            if name == ending or end.margins[name] < near < max(p.margins[name] for p in others)
        ]
        # A gap also changes sign through infinity, at a pole of the field.
        gaps = switches.gaps(self.field, np.array([point.u[: self.size] for point in points]))
        sizes = np.abs(gaps[:, k := self.switches[ending]])
        pole = k != self.field.on and not sizes[-1] <= np.median(sizes[:-1]) + np.finfo(float).eps
        points[-1] = replace(end, facts=end.facts | {"met": met, "pole": bool(pole)})
        if pole:
            return SWITCH
        sliding = self.field.on not in (None, *met)
        jumps = sliding and switches.jump(self.field, end.u[: self.size], met).any()
        return RANGE if end.margins[RANGE] < 2 * _AT_END else TWO_JUMPS if jumps else SWITCH

    def noise(self, point: Point) -> float:
        return float(stability.ASSUMED * np.abs(point.spectrum).max())

    def is_noise(self, test: str, a: Point, b: Point) -> bool:
        return bool(max(abs(a.tests[test]), abs(b.tests[test])) < self.noise(a))

    def holds(self, point: Point) -> bool:
        return self.field.holds(point.state, point.parameters)

    def is_inside(self, point: Point) -> bool:
        """Whether a point lies in the box, and on no face but its own."""
        present = np.delete(np.where(self.field.invariant, point.u[: self.n], 1.0), self.absent)
        return self.holds(point) and bool((np.abs(present) > _ON_FACE).all())

    def _reached(self, point: Point, reach: float) -> str | None:
        """A switch this near. Beyond it the piece may have no value, as that of a root."""
        near = (name for name, k in self.switches.items() if not self._slack[k])
        return next((name for name in near if point.margins[name] < reach), None)

    def stalled(self, points: list[Point], reason: str) -> str:
        return self._reached(points[-1], _NARROWEST) or reason

    def ending(self, points: list[Point]) -> str | None:
        if self.holds(points[-1]):
            return self._reached(points[-1], _ROUNDING)
        inside, outside = self.here, points.pop()
        if points[-1].kind == "branch" and not self.is_inside(points[-1]):
            return FACE

        def room(point: Point) -> Floats:
            return self.field.box.room(point.state[None], point.parameters, self.field.scale)

        def depth(point: Point) -> float:
            return float(room(point)[room(outside) < 0].min())

        if depth(inside) > 0:
            edge = locate(self, inside, outside, depth)
            # On a face Newton's method is singular, and may land on the face's own equilibrium.
            ways = [np.linalg.norm((end.u - inside.u)[: self.size]) for end in (edge, outside)]
            points += [edge] if ways[0] <= ways[1] else []
        emptied = self.field.relative & (self.field.box.low == 0) & (outside.state < 0)
        return FACE if emptied.any() else BOUNDS

    def rebased(self, point: Point) -> Point:
        self.here = point
        return point

    def to_start(self, start: Point, point: Point) -> Floats:
        back = start.u - point.u
        back[: self.n] -= nearest_turns(back[: self.n], self.field.wrap / self.field.scale)
        return back


def is_vertical(*points: Point) -> bool:
    """Whether the parameter stands still along a branch: it is a line of equilibria."""
    return all(abs(point.tests["fold"]) < _VERTICAL for point in points)


class EquilibriumBranch(Steady):
    def watch(self, point: Point, derivative: Floats) -> None:
        sign, size = np.linalg.slogdet(np.concatenate([derivative, point.tangent[None]]))
        point.tests["branch"] = sign * math.exp(min(max(size, -300), 300))
        point.tests["fold"] = point.tangent[-1]

    def met(self, points: list[Point], ending: str) -> str:
        ending, end = super().met(points, ending), points[-1]
        if not end.facts.get("pole", True) and switches.is_border(
            self.field, end.u, end.facts["met"]
        ):
            points[-1] = replace(end, kind="border")
        return ending

    def step_limit(self, point: Point) -> float:
        """A parameter of one sign nears zero a decade at a time, since much may happen in each."""
        ends, fall = self.field.ranges[self.field.free[0]], point.tangent[-1]
        value = point.parameters[self.field.ranged[self.field.free[0]]] / np.diff(ends)[0]
        if ends.prod() < 0 or value * fall >= 0 or abs(value) < SAME_POINT:
            return self.max_step
        return float(min(self.max_step, -0.9 * value / fall))

    def allows(self, a: Point, b: Point, step: float) -> bool:
        """The orientation flips at a branch point, and on a jump across a narrow gap."""
        if is_vertical(a, b):
            return True
        flips = unstable_change(a, b) < 3 and step > _NARROWEST and changes_sign("branch", a, b)
        return not (flips and not self._branch_point(a, b)) and super().allows(a, b, step)

    def adds_up(self, a: Point, b: Point) -> bool:
        explained = changes_sign("fold", a, b) + changes_sign("branch", a, b)
        return unstable_change(a, b) == explained <= 1

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        # On a line, one eigenvalue is singular throughout. The side of a pitchfork turns too.
        if is_vertical(a, b) or (test == "fold" and changes_sign("branch", a, b)):
            return None
        point = self._branch_point(a, b) if test == "branch" else super().confirmed(test, a, b)
        if point and test == "fold":
            # Round a hairpin, errors of the tangent may turn it though no rate has vanished.
            there, *ends = (np.abs(self.growth(each)).min() for each in (point, a, b))
            point = None if there >= max(ends) / 2 + self.noise(point) else point
        return replace(point, kind=test) if point and self.holds(point) else None

    def growth(self, point: Point) -> Floats:
        return self.field.steady.growth(point.spectrum)

    def watched(self, point: Point) -> Floats:
        """Each growth rate, since in a test function a slow mode would hide the others."""
        rates = self.growth(point)
        if is_vertical(point):  # one of them is zero throughout
            return np.append(np.delete(rates, np.abs(rates).argmin()), np.nan)
        return rates

    def crossing(self, point: Point, critical: np.ndarray, a: Point, b: Point) -> Point | None:
        if not self.holds(point):
            return None
        value, count = critical[critical.imag.argmax()], len(critical)
        if value.imag > stability.SPLIT * np.abs(point.spectrum).max():
            point.facts["frequency"], count = value.imag, int((critical.imag > 0).sum())
        else:
            value = value.real
        if kind := self.field.steady.bifurcation(value):
            return replace(point, kind=kind, multiplicity=count)
        kind = "fold" if changes_sign("fold", a, b) else "branch"
        return None if is_vertical(a, b) else replace(point, kind=kind, multiplicity=count)

    def _solved(
        self, system: Callable[[Floats], tuple[Floats, Floats]], u: Floats
    ) -> tuple[Floats, bool]:
        """Newton's last iterate, in least squares, and whether it converged."""

        def correction(_: Indices, u: Floats, taken: int) -> tuple[Floats, Flags]:
            residual, matrix = system(u[0])
            step = np.full(u.shape, np.nan)
            if np.isfinite(matrix).all():
                step[0] = np.linalg.lstsq(matrix, -residual, rcond=1e-14)[0]
            return step, np.abs(step).max(axis=1) < self.tolerance

        [u], [converged] = newton(correction, np.arange(1), u[None], _NEWTON_STEPS)
        return u, converged

    def _branch_point(self, a: Point, b: Point) -> Point | None:
        """Newton's method on Moore's system, which is regular where the branch's own is not."""
        guess = a.u + a.tests["branch"] / (a.tests["branch"] - b.tests["branch"]) * (b.u - a.u)
        gone = (self.field.box.low == 0) & (a.u[: self.n] * b.u[: self.n] < 0)
        on_face = np.append(guess[: self.n] * ~gone, guess[self.n :])
        if gone.any() and not np.isfinite(self.field.at_place(on_face)[1]).all():
            return self._vanishing_point(on_face, np.abs(a.u[: self.n]) * gone, a)
        moore = self.field.corrector(steady.BRANCH).linearised
        unknowns = self._solved(moore, moore_start(self.field, guess))[0]
        u = unknowns[: self.size]
        u[: self.n][np.abs(u[: self.n]) < self.tolerance] = 0.0
        rate, derivative, _ = self.field.at_place(u)
        ends = np.abs([self.field.at_place(end.u)[1] for end in (a, b)]).max()
        on_curve = np.abs(rate).max() < 1e-9 * ends
        left = unknowns[self.size : -1]  # least squares may have shrunk it to nothing
        on_curve &= np.abs(left @ derivative).max() < 1e-7 * ends * np.linalg.norm(left)
        # Newton's method may also come to a neighbouring branch point, in the next step or beside.
        chord = np.linalg.norm(b.u - a.u)
        near = max(np.linalg.norm(u - end.u) for end in (a, b)) < chord + _NARROWEST
        return self.examine(u, a.tangent) if on_curve and near else None

    def _vanishing_point(self, place: Floats, direction: Floats, before: Point) -> Point | None:
        """Where the branch runs into a 0/0 point."""
        gone = direction > 0
        u = np.append(place, direction[gone] / np.linalg.norm(direction))
        u, converged = self._solved(lambda u: vanishing(self.field, u, gone), u)
        if not converged:
            return None
        u[: self.n][gone], direction[gone] = 0.0, u[self.size :]
        return replace(self.examine(u[: self.size], before.tangent), facts={"direction": direction})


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
