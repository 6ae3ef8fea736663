"""Hopf points on the branches and fold curves of a flow, and the curves that they form."""

from dataclasses import replace

import numpy as np

from kernels.methods import steady
from kernels.table import Floats
from sweep.dynamics.continuation.arclength import (
    Point,
    Problem,
    changes_sign,
    correct,
    unstable_change,
)
from sweep.dynamics.continuation.curves import VANISHED, FoldCurve
from sweep.dynamics.continuation.equilibria import EquilibriumBranch, Steady
from sweep.dynamics.continuation.field import Field
from sweep.systems.ode import hopf
from sweep.systems.ode.normal_form import Forms, first_lyapunov_coefficient

BOGDANOV_TAKENS = "its frequency reached zero, at a Bogdanov-Takens point"
NO_FREQUENCY = "its frequency reached zero"
_OFF_TAKENS = 1e-4  # the frequency, in the model's rates, at which a Hopf curve is picked up


def _others(values: np.ndarray, *critical: complex) -> np.ndarray:
    """The eigenvalues without those that define the curve."""
    for target in critical:
        values = values[np.arange(len(values)) != np.abs(values - target).argmin()]
    return values


def _pair_test(values: np.ndarray) -> float:
    """`hopf.pair_sum`, or NaN where it is only rounding or there is no pair."""
    return (float(hopf.pair_sum(values[None])[0]) if len(values) > 1 else 0.0) or np.nan


def _has_pair(point: Point, fact: str, *critical: complex) -> bool:
    """Whether a further pair is on the imaginary axis. Its frequency becomes that ``fact``."""
    point.facts[fact] = hopf.frequency(_others(point.spectrum, *critical)[None])[0]
    return bool(np.isfinite(point.facts[fact]))


def _bogdanov_takens(point: Point) -> Point:
    """Its double zero splits by the square root of rounding, which must not pass for growth."""
    unstable = int((_others(point.spectrum, 0, 0).real > 0).sum())
    return replace(point, kind="bogdanov_takens", unstable=unstable or -1)


class FlowBranch(EquilibriumBranch):
    def watch(self, point: Point, derivative: Floats) -> None:
        super().watch(point, derivative)
        point.tests["hopf"] = _pair_test(point.spectrum)

    def adds_up(self, a: Point, b: Point) -> bool:
        if not changes_sign("hopf", a, b):
            return super().adds_up(a, b)
        # Two real ones that cross flip that test too.
        turning = [((p.spectrum.real > 0) & (p.spectrum.imag > 0)).sum() for p in (a, b)]
        alone = not (changes_sign("fold", a, b) or changes_sign("branch", a, b))
        return alone and unstable_change(a, b) in (0, 2 * (turning[0] != turning[1]))

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if test != "hopf":
            return super().confirmed(test, a, b)
        point = None if self.is_noise(test, a, b) else Problem.confirmed(self, test, a, b)
        return point if point and _has_pair(point, "frequency") and self.holds(point) else None


class FlowFoldCurve(FoldCurve):
    def watch(self, point: Point, derivative: Floats) -> None:
        super().watch(point, derivative)
        n = self.field.variables  # on a switch, the last equation is no rate
        point.tests["bogdanov_takens"] = point.facts["left"][:n] @ point.u[self.size :][:n]
        point.tests["zero_hopf"] = _pair_test(_others(point.spectrum, 0))

    def watched(self, point: Point) -> Floats:
        return np.append(super().watched(point), _others(point.spectrum, 0).real)

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if test != "zero_hopf":
            point = super().confirmed(test, a, b)
            return _bogdanov_takens(point) if point and point.kind == "bogdanov_takens" else point
        point = self.zero(test, a, b)
        real = point and _has_pair(point, "other_frequency", 0) and self.is_inside(point)
        return point if real else None


class HopfCurve(Steady):
    """f = 0, (J^2 + k) v = 0, v . v = 1, l . v = 0, with k the square of the frequency.

    Unlike the complex form, it stays regular at a Bogdanov-Takens point.
    """

    equations = steady.HOPF

    def __init__(self, field: Field, place: Floats, forms: Forms, frequency: float) -> None:
        super().__init__(field, place)
        # The unit of time, so that k is of size 1 whatever the model's rates are.
        self.forms, self.rate = forms, float(np.abs(field.at_place(place)[1][:, : self.n]).max())
        self.start = self._unknowns(place, (frequency / self.rate) ** 2)

    def _unknowns(self, place: Floats, k: float) -> Floats:
        jacobian = self.field.at_place(place)[1][:, : self.n] / self.rate
        plane = np.linalg.svd(jacobian @ jacobian + k * np.eye(self.n))[2][-2:]
        # v is the direction that J stretches most, so never the eigenvector of a Jordan block.
        v, across = np.linalg.svd(jacobian @ plane.T)[2] @ plane
        self.corrector = self.corrector.measuring(self.rate, across)
        return np.concatenate([place, v, [k]])

    def first_point(self) -> Point | None:
        tangent = self.first_tangent()
        step = 0.0 if self.start[-1] else np.clip(_OFF_TAKENS**2 / tangent[-1], -1e-4, 1e-4)
        return correct(self, self.start + step * tangent, tangent)

    def watch(self, point: Point, derivative: Floats) -> None:
        k = point.margins[NO_FREQUENCY] = point.u[-1]
        if not (k > 0 and np.isfinite(point.spectrum).all()):
            point.tests = dict.fromkeys(("zero_hopf", "double_hopf", "bautin"), np.nan)
            return
        omega, x, p = self.rate * k**0.5, point.state[None], point.parameters[None]
        others = _others(point.spectrum, 1j * omega, -1j * omega)
        [l1] = first_lyapunov_coefficient(self.forms, x, p, np.array([omega]))
        zero = float(np.prod(others / self.rate).real)
        point.facts = {"frequency": omega, "period": 2 * np.pi / omega, "lyapunov_coefficient": l1}
        # l1 has a pole at a zero-Hopf point. Times the eigenvalue that causes it, it has none.
        point.tests = {"zero_hopf": zero, "double_hopf": _pair_test(others), "bautin": l1 * zero}

    def watched(self, point: Point) -> Floats:
        critical = 1j * point.facts.get("frequency", 0.0)
        return np.append(super().watched(point), _others(point.spectrum, critical, -critical).real)

    def rebased(self, point: Point) -> Point:
        u, tangent = self._unknowns(point.u[: self.size], max(point.u[-1], 0)), point.tangent.copy()
        tangent[self.size : -1] = 0.0
        return super().rebased(replace(point, u=u, tangent=tangent))

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if test == "double_hopf" and self.is_noise(test, a, b):
            return None
        point = super().confirmed(test, a, b)
        if not point or not self.is_inside(point):
            return None
        if test == "double_hopf":
            omega = point.facts.get("frequency", np.nan)
            return point if _has_pair(point, "other_frequency", 1j * omega, -1j * omega) else None
        if test == "bautin":
            l1 = [abs(end.facts.get("lyapunov_coefficient", np.inf)) for end in (point, a, b)]
            return point if l1[0] <= VANISHED * max(l1[1:]) else None
        point.facts["lyapunov_coefficient"] = np.nan
        return point

    def ending(self, points: list[Point]) -> str | None:
        last, falling = points[-1], len(points) > 1 and points[-2].u[-1] > points[-1].u[-1]
        if falling and abs(last.u[-1]) < 1e-11 and self.is_inside(last):
            points[-1] = _bogdanov_takens(replace(last, facts={}))
            return BOGDANOV_TAKENS
        return super().ending(points)
