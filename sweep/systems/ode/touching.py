"""Equilibria that lie on a switch: the pieces that touch them, and what follows from those."""

import functools
import itertools
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.tolerances import FLAT, NUDGE, ROUNDING, SAME
from sweep.dynamics.stability import assumed_signs, spectrum
from sweep.dynamics.system import Placed, SteadyProblem
from sweep.model.expression import evaluate
from sweep.numerics import linear, switched
from sweep.numerics.rows import Rows, every, some
from sweep.systems.ode import two_fold

_MOST = 8  # switches through one point, all of whose pieces are looked at


class Confinement(Protocol):
    """For cells that keep to a face, or to their totals."""

    def __getitem__(self, rows: Flags | Indices) -> Self: ...

    def confined(self, full: Floats) -> Floats: ...


@dataclass(frozen=True)
class Points(Rows):
    steady: SteadyProblem
    t: Floats
    x: Floats
    p: Floats
    scale: Floats  # a length over which the field changes
    within: Confinement | None = None

    def gaps(self, moves: Floats) -> tuple[Floats, Flags]:
        """Here and after small moves, [move, point, variable]; and which of those stay inside."""
        model, moves = self.steady.model, np.vstack([0 * moves[:1], moves])
        y = self.x + NUDGE * moves * self.scale
        names = "t", *model.parameters, *model.names
        known = model.with_definitions(
            dict(zip(names, [self.t, *self.p.T, *y.transpose(2, 0, 1)], strict=True))
        )
        zero, inside = np.zeros(y.shape[:2]), np.ones(y.shape[:2], bool)
        for variable in (v for v in (*model.variables, *model.bounded) if v.nonnegative):
            values = known[variable.name] + zero
            inside &= ~(values < np.minimum(values[0], 0))
        gaps = [evaluate(switch.written, known) + zero for switch in self.steady.pieces.switches]
        return np.stack(gaps, axis=2), inside[1:]

    @functools.cached_property
    def _around(self) -> tuple[Floats, Flags]:
        axes = np.eye(self.steady.n)[:, None]
        return self.gaps(np.vstack([axes, -axes]))

    @functools.cached_property
    def probed(self) -> tuple[Floats, Floats, Flags]:
        """The gaps; their slopes up and down each axis; and which of those lead inside."""
        gaps, inside = self._around
        return gaps[0], np.nan_to_num(gaps[1:] - gaps[0], posinf=0, neginf=0) / NUDGE, inside

    @property
    def unit(self) -> Floats:
        """What each gap changes by, as each variable moves by its scale."""
        return np.asarray(np.abs(self.probed[1]).sum(axis=0))

    @property
    def touched(self) -> Flags:
        gaps, inside = self._around
        flips = (inside[:, :, None] & (gaps[1:] * gaps[0] < 0)).any(axis=0)  # as across a pole
        return np.asarray(~(np.abs(gaps[0]) > FLAT * self.unit) | flips & np.isinf(gaps[0]))

    def reached(self) -> Flags:
        """[side, point, switch]: whether the state space has points on that side, close by."""
        pieces, (_, slopes, inside) = self.steady.pieces, self.probed
        moved = inside[:, :, None] & (np.abs(slopes) > SAME * self.unit)
        found = np.array([(moved & (slopes * side > 0)).any(axis=0) for side in (-1, 1)])
        # Of a gap that is flat here, or that has a kink here itself, the axes do not tell.
        reads = [pieces.smooth.inputs([switch.gap]) for switch in pieces.switches]
        nested = np.array([[switch.side in own for own in reads] for switch in pieces.switches])
        return np.asarray(found | ~found.any(axis=0) | (self.touched @ nested))

    def sides(self) -> Floats:
        """Exactly on a switch, that side on which the state space lies."""
        if not (gaps := self.probed[0]).all():
            gaps = np.where(gaps == 0, ~self.reached()[0], gaps)
        return np.where(gaps > 0, 1.0, 0.0)

    @np.errstate(all="ignore")
    def placed(self) -> Placed:
        touched, none = self.touched, np.zeros(len(self), np.intp)
        found = Placed(self.sides(), some(touched), touched.copy(), none > 0, some(touched), none)
        for pattern in np.unique(touched[found.touches], axis=0):
            if pattern.sum() <= _MOST:
                rows = every(touched == pattern)
                found[rows] = _Meeting(self[rows], found[rows], np.flatnonzero(pattern)).judged()
        return found


class _Meeting:
    """The pieces around points that lie on the same switches. Arrays begin [piece, point]."""

    def __init__(self, points: Points, found: Placed, switches: Indices) -> None:
        self.points, self.found, self.switches = points, found, switches
        self.choices = np.array(list(itertools.product((0, 1), repeat=len(switches))))
        self.sides = np.tile(found.sides, (len(self.choices), 1, 1))
        self.sides[:, :, switches] = self.choices[:, None]
        self.allowed = np.asarray(points.reached()[self.choices, :, switches].all(axis=1))
        smooth, t, x, scale = points.steady.smooth, points.t, points.x, points.scale
        at = [np.hstack([points.p, sides]) for sides in self.sides]
        self.rates = np.array([smooth.residual(t, x, p) / scale for p in at])
        slopes = [smooth.jacobian(t, x, p) for p in at]
        slopes = slopes if points.within is None else list(map(points.within.confined, slopes))
        self.slopes = np.array([linear.in_units(each, scale) for each in slopes])
        self.size = np.nan_to_num(np.abs(self.slopes), posinf=0).sum(axis=3).max(axis=0)
        terms = np.max([smooth.terms(t, x, p) for p in at], axis=0) / scale
        self.noise = 4 * FLAT * self.size + ROUNDING * terms
        self.rests = every(np.abs(self.rates) <= self.noise)
        self.first, self.rows = self.allowed.argmax(axis=0), np.arange(len(x))

    def _across(self, values: np.ndarray, axis: int) -> np.ndarray:
        """For each piece, those of its neighbour across one of the switches."""
        return values[np.arange(len(values)) ^ (len(values) >> axis + 1)]

    def _differ(self, a: Floats, b: Floats) -> Flags:
        noise = SAME * np.maximum(np.abs(a), np.abs(b)) + 4 * FLAT * self.size[:, :, None]
        return ~every(every(np.abs(a - b) <= noise))

    def judged(self) -> Placed:
        found, axes, allowed = self.found, range(len(self.switches)), self.allowed
        found.sides[:] = self.sides[self.first, self.rows]
        bent, jumps = (np.zeros((len(found), len(axes)), bool) for _ in range(2))
        for axis in axes:
            both = allowed & self._across(allowed, axis)
            bent[:, axis] = (both & self._differ(self.slopes, self._across(self.slopes, axis))).any(
                axis=0
            )
            jump = np.abs(self.rates - self._across(self.rates, axis)) > self.noise
            jumps[:, axis] = (allowed & some(jump)).any(axis=0)
        continuous = every((self.rests | ~allowed).T)
        found.on[:, self.switches] = np.where(continuous[:, None], bent, jumps)
        found.held[:] = ~continuous & some(jumps)
        found.rough[:] = ~continuous | some(bent)
        if (rows := continuous & some(bent)).any():
            found.signs[rows] = self._at_kink()[rows]
        for axis in axes:
            if (rows := ~continuous & jumps[:, axis] & (jumps.sum(axis=1) == 1)).any():
                found[rows] = self._on_jump(axis, some(bent & ~jumps))[rows]
        if self.points.within is None and found.signs.any():
            found.signs[:] *= self._beyond_error(found.signs)
        return found

    def _beyond_error(self, signs: Indices) -> Flags:
        """At a multiple root, where it may be changes small eigenvalues by more than rounding."""
        points, result = self.points, np.ones(len(signs), bool)
        for sides, usable in zip(self.sides, self.allowed & self.rests, strict=True):
            own = spectrum(
                points.steady.smooth, points.x, np.hstack([points.p, sides]), points.scale
            )
            grows = some(own.signs > 0)
            doubt = some(assumed_signs(points.steady, own.eigenvalues) != own.signs)
            result &= ~usable | ~doubt | (signs > 0) & grows
        return result

    def _escapes(self) -> Flags:
        """Whether some piece that rests has a mode that grows without leaving the piece."""
        points, result = self.points, np.zeros(len(self.rows), bool)
        slack = SAME * NUDGE * points.unit[:, self.switches]
        for choice, slopes, usable in zip(
            self.choices, self.slopes, self.allowed & self.rests, strict=True
        ):
            values, vectors = np.linalg.eig(
                np.where(linear.finite(slopes)[:, None, None], slopes, 0)
            )
            grows = (assumed_signs(points.steady, values) > 0) & (values.imag == 0)
            moves = np.where(np.abs(vectors) > ROUNDING, vectors.real, 0.0).transpose(2, 0, 1)
            there, inside = points.gaps(np.vstack([moves, -moves]))
            stays = every((there[1:] - there[0])[:, :, self.switches] * (2 * choice - 1) >= -slack)
            result |= usable & (np.tile(grows.T, (2, 1)) & inside & stays).any(axis=0)
        return result

    def _at_kink(self) -> Indices:
        own = self.slopes[self.first, self.rows]
        slopes = np.where(self.allowed[:, :, None, None], self.slopes, own)
        signs = -1 * switched.is_stable(slopes)
        if slopes.shape == (2, len(own), 2, 2):
            normal = self.points.probed[1][:2, :, self.switches[0]].T
            signs = np.where(signs, signs, switched.in_plane(slopes[0], slopes[1], normal))
        return np.where(self._escapes(), 1, signs)

    def _on_jump(self, axis: int, bent: Flags) -> Placed:
        """It has the sliding flow's eigenvalues, unless a piece that touches it rests there too."""
        points, k, found = self.points, self.switches[axis], self.found[self.rows]
        bit = len(self.choices) >> axis + 1
        ends = np.array([self.first & ~bit, self.first | bit]), self.rows
        (below, above), rests = self.rates[ends], self.rests[ends]
        noise = self.noise + ROUNDING * np.abs(above - below)
        change = (above - below) / np.where(noise > 0, noise, np.inf) ** 2
        weight = -(below * change).sum(axis=1) / ((above - below) * change).sum(axis=1)
        found.sides[:, k] = weight = np.select(rests, [0.0, 1.0], weight)
        border = (rests & self.allowed[ends]).any(axis=0)
        sliding, n = points.steady.on(k), points.steady.n
        y, p = np.column_stack([points.x, weight]), np.hstack([points.p, found.sides])
        jacobian = sliding.jacobian(points.t, y, p)
        pulls = jacobian[:, n, :n] * jacobian[:, :n, n]
        tangent = np.abs(pulls.sum(axis=1)) <= ROUNDING * np.abs(pulls).sum(axis=1)
        found.rough[:] = bent | border | tangent
        if (rows := tangent & ~bent & ~border).any():
            given = (part[rows] for part in (points.t, points.x, p, points.scale))
            found.signs[rows] = two_fold.signs(sliding, *given)
        if not (border := border & ~bent).any():
            return found

        values = sliding.eigenvalues(jacobian, y, p)
        signs = assumed_signs(sliding, values)
        own, normal = self.slopes[ends][1 * rests[1], self.rows], jacobian[:, n, :n] * points.scale
        stable = switched.is_stable(own[None])
        if (
            n == 2
        ):  # whatever reaches the switch from that piece slides home, as all of a focus does
            stable |= linear.eigenvalues(own)[:, 0].imag != 0
        else:  # it might leave the switch again
            stable &= switched.keeps(own, normal)
        stable &= every(signs < 0)
        unstable = self._escapes() | some((signs > 0) & (values.imag == 0))
        found.signs[:] = np.select([~border, unstable, stable], [found.signs, 1, -1], 0)
        return found
