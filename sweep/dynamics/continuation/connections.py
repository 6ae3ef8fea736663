"""Curves of infinite period: homoclinic orbits, heteroclinic loops, and saddle-nodes on a cycle.

Each is followed as a cycle whose period is so long that a longer one would not move the parameters.
That needs no Jacobian where the cycle lingers, so a loop may pass through a 0/0 point.
"""

import dataclasses

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point, Solver, correct
from sweep.dynamics.continuation.cycle_curves import PlaneCurve

UNSURE = "FAILED: no cycle of a long enough period was found"

_SHARP = 2e-7  # of the ranges: what a period that is e times as long may still change
_BLURRED = 2e-4
_CLOSEST = 1e-11  # least speed over greatest: a longer stay only costs intervals and digits
_LENGTHEN = 0.2  # of the period's logarithm, at a time
_TRIES = 20


class Connection(PlaneCurve):
    """A linear condition says how the period and the mesh change along a step."""

    _pin: tuple[Floats, float]
    _doubt = 0.0

    def pin(self, row: Floats, u: Floats) -> None:
        self._pin = row, float(row @ u)

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        (residual, system), (pin, value) = self.cyclic(u), self._pin
        return np.append(residual, pin @ u - value), lambda row, right: system.solve(
            np.stack([self.phase, pin, row]), right
        )

    def rebased(self, point: Point) -> Point:
        course = point.tangent[-2:] / np.hypot(*point.tangent[-2:])
        for attempt in range(_TRIES + 1):
            orbit, mesh = (
                point.facts["orbit"],
                point.facts["orbit"].fitting_mesh(point.facts["rates"]),
            )
            u = self.placed(orbit, point.facts["heading"], mesh)[0]
            along, longer = self._directions(u, course)
            self._doubt = float(np.hypot(*longer[-2:]))
            spare = self._doubt < _SHARP / 10 and point.facts["closeness"] < _CLOSEST
            if attempt == _TRIES or not (self._doubt > _SHARP or spare):
                break
            moved = self._lengthened(u, -longer if spare else longer, course)
            if moved is None:
                u = self.placed(orbit, point.facts["heading"], mesh)[0]
                break
            point = moved
        u, tangent = self.placed(self.orbit(u), self.heading(along), mesh, lingers=True, net=0.0)
        self.pin(
            (np.arange(len(u)) == len(u) - 3) - tangent[-3] * tangent * self.weights(u) ** 2, u
        )
        return dataclasses.replace(point, u=u, tangent=tangent)

    def _directions(self, u: Floats, course: Floats) -> tuple[Floats, Floats]:
        """On the surface: along the curve at this period, and across it as log(period) grows."""
        rows, right = np.zeros((2, len(u))), np.zeros((len(u), 2))
        rows[0, -2:], rows[1, -3] = course, self.mesh @ self.stretch / self.mesh.sum()
        right[-2:] = np.eye(2)
        return tuple(self.cyclic(u)[1].solve(np.vstack([self.phase, rows]), right).T)

    def _lengthened(self, u: Floats, direction: Floats, course: Floats) -> Point | None:
        orbit, heading = self.orbit(u), self.heading(direction)
        u, tangent = self.placed(orbit, heading, self.mesh, lingers=True)
        self.pin(np.append(np.zeros(len(u) - 2), course), u)
        step = _LENGTHEN * self.mesh.sum() / abs(tangent[-3] * (self.mesh @ self.stretch))
        step = min(step, 0.5 / max((-tangent[-3] * self.stretch).max(), 1e-9))
        tries = (correct(self, u + step / 3**k * tangent, tangent) for k in range(3))
        return next((found[0] for found in tries if found), None)

    def ending(self, points: list[Point]) -> str | None:
        return super().ending(points) or (UNSURE if self._doubt > _BLURRED else None)
