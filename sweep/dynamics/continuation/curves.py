"""Fold, Hopf and branch-point curves in two parameters, with their points of codimension two."""

import dataclasses
from collections.abc import Callable

import numpy as np

from kernels.methods import steady
from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point, Problem, Solver, dense
from sweep.dynamics.continuation.equilibria import (
    FACE,
    Steady,
    is_noise,
    moore_start,
    pair_test,
    vanishing,
)
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.roots import hopf, normal_form
from sweep.dynamics.roots.normal_form import Forms

BOGDANOV_TAKENS = "its frequency reached zero, at a Bogdanov-Takens point"
NOT_A_CURVE = "the branch point does not persist: away from here the branches miss each other"
NO_FREQUENCY = "its frequency reached zero"
_PARALLEL = 1e-4  # |w . v| of unit null vectors in a Jordan block
_IMPERFECT = 1e-8


def _others(values: np.ndarray, *critical: complex) -> np.ndarray:
    """The eigenvalues without those that define the curve."""
    for target in critical:
        values = values[np.arange(len(values)) != np.abs(values - target).argmin()]
    return values


class Curve(Steady):
    def start(self, place: Floats, frequency: float) -> Floats:
        """All unknowns at a place on the curve."""
        raise NotImplementedError

    def _special(self, kind: str, point: Point, critical: np.ndarray | None = None) -> Point | None:
        """The point, if it is inside and ``critical`` holds a pair on the imaginary axis."""
        if critical is not None:
            point.facts["other_frequency"] = hopf.frequency(critical[None])[0]
            if np.isnan(point.facts["other_frequency"]):
                return None
        return dataclasses.replace(point, kind=kind) if self.is_inside(point) else None


class FoldCurve(Curve):
    """f = 0, J v = 0, v . v = 1."""

    equations = steady.FOLD
    left: Floats | None = None  # the last left null vector, which fixes the sign of the next

    def start(self, place: Floats, frequency: float) -> Floats:
        return np.concatenate(
            [place, np.linalg.svd(self.field.at_place(place)[1][:, : self.n])[2][-1]]
        )

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point, derivative = self.point(u, tangent)
        v, w = u[self.size :], np.linalg.svd(np.nan_to_num(derivative[:, : self.n]))[0][:, -1]
        w = -w if self.left is not None and w @ self.left < 0 else w
        point.facts["left"], point.facts["unfolding"] = w, w @ derivative[:, self.n :]
        point.tests = {
            "cusp": w @ self.field.curvature(u[: self.size], v),
            "bogdanov_takens": w @ v,
            "zero_hopf": pair_test(_others(point.spectrum, 0)),
        }
        return point

    def rebased(self, point: Point) -> Point:
        self.left = point.facts["left"]
        return super().rebased(point)

    def confirmed(self, test: str, a: Point, b: Point, locate: Callable[[], Point]) -> Point | None:
        if is_noise(test, a, b):
            return None
        point = locate()
        # Where a second null vector appears, w jumps: the sign changes without passing zero.
        if abs(point.tests[test]) > _PARALLEL * max(abs(a.tests[test]), abs(b.tests[test])):
            return None
        # Where no parameter moves the fold's own equation, another branch crosses it. The tests
        # vanish with that, though there is neither a cusp nor a pair of eigenvalues to be had.
        unfolding = [np.abs(end.facts["unfolding"]).max() for end in (point, a, b)]
        if test != "zero_hopf" and unfolding[0] < _PARALLEL * max(unfolding[1:]):
            inside = self.field.holds(point.state, point.parameters)
            return dataclasses.replace(point, kind="fold_branch") if inside else None
        return self._special(
            test, point, _others(point.spectrum, 0) if test == "zero_hopf" else None
        )


class HopfCurve(Curve):
    """f = 0, (J^2 + k) v = 0, v . v = 1, l . v = 0, with k the square of the frequency.

    Unlike the complex form, it stays regular at a Bogdanov-Takens point.
    """

    equations = steady.HOPF

    def __init__(self, field: Field, place: Floats, forms: Forms) -> None:
        super().__init__(field, place)
        self.forms = forms
        # The unit of time, so that k is of size 1 whatever the model's rates are.
        self.rate = float(np.abs(field.at_place(place)[1][:, : self.n]).max())

    def start(self, place: Floats, frequency: float) -> Floats:
        k = (frequency / self.rate) ** 2
        jacobian = self.field.at_place(place)[1][:, : self.n] / self.rate
        plane = np.linalg.svd(jacobian @ jacobian + k * np.eye(self.n))[2][-2:]
        # v is the direction that J stretches most, so never the eigenvector of a Jordan block.
        v, across = np.linalg.svd(jacobian @ plane.T)[2] @ plane
        self.corrector = self.corrector.measuring(self.rate, across)
        return np.concatenate([place, v, [k]])

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point, _ = self.point(u, tangent)
        point.margins[NO_FREQUENCY] = u[-1]
        if not (u[-1] > 0 and np.isfinite(point.spectrum).all()):
            point.tests = dict.fromkeys(("zero_hopf", "double_hopf", "bautin"), np.nan)
            return point
        omega = self.rate * u[-1] ** 0.5
        others = _others(point.spectrum, 1j * omega, -1j * omega)
        l1 = normal_form.first_lyapunov_coefficient(
            self.forms, point.state[None], point.parameters[None], np.array([omega])
        )[0]
        zero = float(np.prod(others / self.rate).real)
        point.facts |= {"frequency": omega, "period": 2 * np.pi / omega, "lyapunov_coefficient": l1}
        # l1 has a pole at a zero-Hopf point. Times the eigenvalue that causes it, it has none.
        point.tests = {"zero_hopf": zero, "double_hopf": pair_test(others), "bautin": l1 * zero}
        return point

    def rebased(self, point: Point) -> Point:
        u = self.start(point.u[: self.size], self.rate * max(point.u[-1], 0) ** 0.5)
        tangent = point.tangent.copy()
        tangent[self.size : -1] = 0.0
        return super().rebased(dataclasses.replace(point, u=u, tangent=tangent))

    def confirmed(self, test: str, a: Point, b: Point, locate: Callable[[], Point]) -> Point | None:
        if test == "double_hopf" and is_noise(test, a, b):
            return None
        point = locate()
        if test == "double_hopf":
            omega = point.facts.get("frequency", np.nan)
            return self._special(test, point, _others(point.spectrum, 1j * omega, -1j * omega))
        if test == "bautin":
            l1 = [abs(end.facts.get("lyapunov_coefficient", np.inf)) for end in (point, a, b)]
            return self._special(test, point) if l1[0] <= _PARALLEL * max(l1[1:]) else None
        point.facts["lyapunov_coefficient"] = np.nan
        return self._special(test, point)

    def ending(self, points: list[Point]) -> str | None:
        last = points[-1]
        if (
            abs(last.u[-1]) < 1e-11
            and len(points) > 1
            and points[-2].u[-1] > last.u[-1]
            and self.is_inside(last)
        ):
            points[-1] = dataclasses.replace(last, kind="bogdanov_takens", facts={})
            return BOGDANOV_TAKENS
        return super().ending(points)


class BranchCurve(Curve):
    """Transcritical and pitchfork bifurcations, by Moore's system."""

    def __init__(self, field: Field, place: Floats, along: int) -> None:
        super().__init__(field, place)
        self.along, self.corrector = along, field.corrector(steady.BRANCH, along)

    def start(self, place: Floats, frequency: float) -> Floats:
        return moore_start(self.field, place, self.along)

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point, _ = self.point(u, tangent)
        # The second derivatives count too: with one variable, all the first may vanish here.
        slopes = self.corrector.linearised(u)[1][:, : self.size]
        point.facts["imperfection"] = abs(u[-1]) / np.abs(slopes).max()
        return point

    def confirmed(self, test: str, a: Point, b: Point, locate: Callable[[], Point]) -> Point | None:
        return None

    def ending(self, points: list[Point]) -> str | None:
        if points[-1].facts["imperfection"] > _IMPERFECT:
            points.pop()
            return NOT_A_CURVE
        return super().ending(points)


class VanishingCurve(Curve):
    """Where an equilibrium enters a 0/0 point, as under ratio-dependent predation."""

    newton = Problem.newton  # its equations are not compiled

    def __init__(self, field: Field, place: Floats, direction: Floats) -> None:
        super().__init__(field, place)
        self.gone, self.direction = direction > 0, direction
        self.absent = np.union1d(self.absent, np.flatnonzero(self.gone))

    def start(self, place: Floats, frequency: float) -> Floats:
        return np.append(place, self.direction[self.gone])

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, matrix = vanishing(self.field, u, self.gone)
        return residual, dense(matrix)

    def examine(self, u: Floats, tangent: Floats) -> Point:
        point, _ = self.point(u, tangent)
        point.margins[FACE] = u[self.size :].min()
        return point

    def confirmed(self, test: str, a: Point, b: Point, locate: Callable[[], Point]) -> Point | None:
        return None
