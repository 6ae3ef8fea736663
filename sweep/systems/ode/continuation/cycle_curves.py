"""Folds of cycles, doublings, tori, invasions and grazing, as curves in two parameters.

The cycles of two parameters form a surface, and one more equation picks a curve on it. That
equation is needed only along the surface and along Newton's step, where differences are cheap.
"""

import dataclasses

import numpy as np

from kernels.table import Floats
from sweep.dynamics import stability
from sweep.dynamics.continuation.arclength import Point, Solver
from sweep.dynamics.continuation.field import Field
from sweep.numerics import linear
from sweep.systems.ode.continuation import cycles, grazing
from sweep.systems.ode.continuation.collocation import WEIGHTS
from sweep.systems.ode.continuation.cycles import CycleBranch
from sweep.systems.ode.continuation.orbit import Orbit
from sweep.systems.ode.continuation.switches import Touch

RESONANCE = "its multipliers became real, at a strong resonance"
UNSOUND = "FAILED: the multipliers of its cycles can no longer be known well"
SHRANK = "it shrank onto an equilibrium"
SMALLEST = 8e-3  # amplitude: nearer to its equilibrium, a cycle's test function is only noise

_NUDGE = 1e-7
_CRITICAL = 1e-3  # the error of the multiplier that defines a curve
_CHORD = 3e-4  # of the ranges: how far the line between two nodes may lie from the curve
_SETTLED = 2e-5
_CLEARLY = 1.02  # a new mesh alone changes an amplitude by less
_SOON = 0.02  # of the ranges: how far ahead a cycle may reach no size, or an infinite period


class PlaneCurve(CycleBranch):
    """What all curves of cycles share."""

    max_step = 0.1
    _smooth_step = np.inf

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point = super().examine(u, tangent)
        point.facts["sound"] = np.isfinite(point.tests["one"])
        point.tests = {}
        signs = stability.signs(np.abs(point.spectrum) - 1, _CRITICAL)
        point.unstable = stability.unstable_modes(signs) or -1  # along a curve, one is critical
        return point

    def glance(self, u: Floats, tangent: Floats) -> Point:
        return self.examine(u, tangent)

    def growth(self, point: Point) -> None:
        return None

    def watched(self, point: Point) -> Floats:
        return np.zeros(0)

    def allows(self, a: Point, b: Point, step: float) -> bool:
        chord, turn = b.u[-2:] - a.u[-2:], step * (b.tangent[-2:] - a.tangent[-2:])
        error = abs(turn[0] * chord[1] - turn[1] * chord[0]) / (8 * np.hypot(*chord) + 1e-300)
        self._smooth_step = 0.8 * step * (_CHORD / (error + 1e-300)) ** 0.5
        return bool(error < _CHORD)

    def step_limit(self, point: Point) -> float:
        room = 2 * point.facts["amplitude"] / self._swelling(point)
        return min(super().step_limit(point), self._smooth_step, room)

    def ending(self, points: list[Point]) -> str | None:
        return SHRANK if _vanishes(points, 1) else self.departure(points)

    def stalled(self, points: list[Point], reason: str) -> str:
        return SHRANK if _vanishes(points, 4) else reason


def _vanishes(points: list[Point], slack: float) -> bool:
    """Whether the amplitude is small and heads for zero: beside a fold it may just stay small."""
    last, size = points[-1], points[-1].facts["amplitude"]
    larger = next((p for p in reversed(points) if p.facts["amplitude"] > _CLEARLY * size), None)
    if larger is None or size >= slack * SMALLEST:
        return False
    way = np.hypot(*(last.u[-2:] - larger.u[-2:]))
    return bool(way * size < slack * _SOON * (larger.facts["amplitude"] - size))


class MultiplierCurve(PlaneCurve):
    """``kind`` is that of the special point in one parameter."""

    tolerance = 1e-8

    def __init__(self, field: Field, orbit: Orbit, kind: str) -> None:
        super().__init__(field, orbit)
        self._kind = "one" if kind == "cycle_fold" else kind

    def _test(self, u: Floats) -> float:
        return cycles.tests(self.multipliers(u)[0])[self._kind]

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        (residual, cyclic), value, weights = self.cyclic(u), self._test(u), self.weights(u)
        profile = self.unpacked(u)[0]
        # Any row serves that a step across the curve changes.
        swell = (profile - profile.mean(axis=(0, 1))).ravel() * weights[: self._s]
        across = np.append(swell / np.linalg.norm(swell), np.resize([0.61, 0.37, 0.83], -self._s))
        across *= weights

        def solve(row: Floats, right: Floats) -> Floats:
            wanted, right = right[-2], np.column_stack([right, np.zeros(len(u))])
            right[-2] = np.arange(right.shape[1]) == right.shape[1] - 1
            *steps, off = cyclic([across, row], right).T
            off = off / np.linalg.norm(off * weights)
            steps = [step - off * (step @ (off * weights**2)) for step in steps]
            lengths = [np.linalg.norm(step * weights) + 1e-300 for step in (*steps, off)]
            *slopes, slope = (
                (self._test(u + _NUDGE / length * step) - value) * length / _NUDGE
                for step, length in zip((*steps, off), lengths, strict=True)
            )
            return np.transpose(steps) + np.outer(off, (wanted - slopes) / slope)

        return np.append(residual, value), solve

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point = super().examine(u, tangent)
        if self._kind == "torus":
            first, second = (point.spectrum[k] for k in linear.pairs(len(point.spectrum)))
            pair = np.abs(first * second - 1).argmin()
            point.margins[RESONANCE] = 1 - ((first + second)[pair].real / 2) ** 2
        return point

    def ending(self, points: list[Point]) -> str | None:
        if cycles.settles(points, _SETTLED):
            return cycles.INFINITE_PERIOD
        if not points[-1].facts["sound"]:
            points.pop()
            return cycles.INFINITE_PERIOD if cycles.settles(points, _SOON) else UNSOUND
        return super().ending(points)

    def stalled(self, points: list[Point], reason: str) -> str:
        if points[-1].facts["halves"] < 4 * SMALLEST < points[-1].facts["amplitude"]:
            return cycles.JOINED
        if reason == grazing.LOST and cycles.settles(points, _SOON):
            return cycles.INFINITE_PERIOD
        return super().stalled(points, reason)


class InvasionCurve(MultiplierCurve):
    """Where an absent species just fails to grow over one lap."""

    def __init__(self, field: Field, orbit: Orbit, invader: int) -> None:
        super().__init__(field, orbit, "cycle_branch")
        self._invader = int((~orbit.present[:invader]).sum())

    def _test(self, u: Floats) -> float:
        orbit = self.orbit(u)
        rates = self._rates(orbit.gauss_values, orbit)[2][:, :, self._invader]
        return float(orbit.mesh @ rates @ WEIGHTS)


class GrazingCurve(MultiplierCurve):
    """Where a guard just touches zero. On a symmetric cycle, several do."""

    def __init__(self, field: Field, orbit: Orbit) -> None:
        super().__init__(field, orbit, "grazing")
        every = sorted(super().touches(orbit), key=lambda touch: touch.room)
        self._standing = [t for t in every if t.room < every[0].room + grazing.AT_ONCE]

    def _test(self, u: Floats) -> float:
        return grazing.nearest(self, super().touches(self.orbit(u)), self._standing[0]).room

    def touches(self, orbit: Orbit) -> list[Touch]:
        """Those that make the curve are given some room."""
        every = super().touches(orbit)
        own = {id(grazing.nearest(self, every, touch)) for touch in self._standing}
        more = [2 * grazing.AT_ONCE * (id(touch) in own) for touch in every]
        return [dataclasses.replace(t, room=t.room + m) for t, m in zip(every, more, strict=True)]

    def rebased(self, point: Point) -> Point:
        every = super().touches(point.facts["orbit"])
        self._standing = [grazing.nearest(self, every, touch) for touch in self._standing]
        return super().rebased(point)
