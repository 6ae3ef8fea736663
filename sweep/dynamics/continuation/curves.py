"""Folds, branch points and borders of equilibria, as curves in two parameters."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from kernels.methods import steady
from kernels.table import Floats
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import Point, Problem, Solver, dense
from sweep.dynamics.continuation.equilibria import FACE, Steady, moore_start, vanishing
from sweep.dynamics.continuation.field import Field

NOT_A_CURVE = "the branch point does not persist: away from here the branches miss each other"
VANISHED = 1e-4  # of its values at the ends of a step: a test that is larger has jumped past zero
_IMPERFECT = 1e-8


class FoldCurve(Steady):
    """f = 0, J v = 0, v . v = 1."""

    equations = steady.FOLD
    left: Floats | None = None  # the last left null vector, which fixes the sign of the next

    def __init__(self, field: Field, place: Floats) -> None:
        super().__init__(field, place)
        self.start = np.append(place, np.linalg.svd(field.at_place(place)[1][:, : self.n])[2][-1])

    def watch(self, point: Point, derivative: Floats) -> None:
        place, v = np.split(point.u, [self.size])
        w = np.linalg.svd(np.nan_to_num(derivative[:, : self.n]))[0][:, -1]
        w = -w if self.left is not None and w @ self.left < 0 else w
        point.facts["left"], point.facts["unfolding"] = w, w @ derivative[:, self.n :]
        point.tests["cusp"] = w @ self.field.curvature(place, v)

    def rebased(self, point: Point) -> Point:
        self.left = point.facts["left"]
        return super().rebased(point)

    def zero(self, test: str, a: Point, b: Point) -> Point | None:
        """Where a second null vector appears, w jumps: the sign changes without passing zero."""
        point = None if self.is_noise(test, a, b) else super().confirmed(test, a, b)
        reach = VANISHED * max(abs(a.tests[test]), abs(b.tests[test]))
        return None if point is None or abs(point.tests[test]) > reach else point

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if not (point := self.zero(test, a, b)):
            return None
        # Where no parameter moves the fold's own equation, another branch crosses it. The tests
        # on w vanish with that, though there is no cusp nor any second eigenvalue.
        unfolding = [np.abs(end.facts["unfolding"]).max() for end in (point, a, b)]
        if unfolding[0] < VANISHED * max(unfolding[1:]):
            return replace(point, kind="fold_branch") if self.holds(point) else None
        return point if self.is_inside(point) else None


class BranchCurve(Steady):
    """Transcritical and pitchfork bifurcations, by Moore's system."""

    def __init__(self, field: Field, place: Floats, along: int) -> None:
        super().__init__(field, place)
        self.corrector = field.corrector(steady.BRANCH, along)
        self.start = moore_start(field, place, along)

    def ending(self, points: list[Point]) -> str | None:
        u = points[-1].u
        # The second derivatives count too: with one variable, all the first may vanish here.
        if abs(u[-1]) > _IMPERFECT * np.abs(self.corrector.linearised(u)[1][:, : self.size]).max():
            points.pop()
            return NOT_A_CURVE
        return super().ending(points)


class _Uncompiled(Steady):
    corrected = Problem.corrected

    def solver(self, matrix: Floats) -> Solver:
        """It holds the absent at zero: rounding would leave the face."""
        moves = ~np.isin(np.arange(matrix.shape[1]), self.absent)[:, None]
        return lambda row, right: dense(matrix)(row, right) * moves


class LevelCurve(_Uncompiled):
    """The equilibria at which one more function vanishes. Its slopes need not be exact."""

    @abstractmethod
    def level(self, places: Floats) -> Floats: ...

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        (rate, derivative, _), values = self.field.at_place(u), self.level(switches.around(u))
        matrix = np.vstack([derivative, switches.slopes(u, values)])
        return np.append(rate, values[0]), self.solver(matrix)


class BorderCurve(LevelCurve):
    """Where an equilibrium lies on a switch."""

    def __init__(self, field: Field, place: Floats, switch: int) -> None:
        super().__init__(field, place)
        self.switch = switch
        self.switches = {name: k for name, k in self.switches.items() if k != switch}

    def level(self, places: Floats) -> Floats:
        return switches.gaps(self.field, places)[:, self.switch]


class VanishingCurve(_Uncompiled):
    """Where an equilibrium enters a 0/0 point, as under ratio-dependent predation."""

    def __init__(self, field: Field, place: Floats, direction: Floats) -> None:
        super().__init__(field, place)
        self.gone, self.start = direction > 0, np.append(place, direction[direction > 0])
        self.absent = np.union1d(self.absent, np.flatnonzero(self.gone))

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, matrix = vanishing(self.field, u, self.gone)
        return residual, self.solver(matrix)

    def watch(self, point: Point, derivative: Floats) -> None:
        point.margins[FACE] = point.u[self.size :].min()
