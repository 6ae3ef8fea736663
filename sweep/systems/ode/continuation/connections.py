"""Curves of infinite period: homoclinic orbits, heteroclinic loops, and saddle-nodes on a cycle.

Each is followed as a cycle whose period is so long that a longer one would not move the parameters.
That needs no Jacobian where the cycle lingers, so a loop may pass through a 0/0 point.
"""

import dataclasses
from typing import Self

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point, Solver, correct
from sweep.dynamics.continuation.field import Field
from sweep.numerics.rows import extent, largest
from sweep.systems.ode.continuation.cycle_curves import PlaneCurve
from sweep.systems.ode.continuation.orbit import Orbit

AT_BORDER = "its saddle reached a switch, at a border"
UNSURE = "FAILED: no cycle of a long enough period was found"

_SHARP = 2e-7  # of the ranges: what a period that is e times as long may still change
_STILL = 0.02  # and of the cycle's extent
_SHAPE = 0.01  # what a change of shape counts for, beside one of the parameters
_NOISY = 1e-5  # below it, a drift that a longer period does not lessen is the mesh's own error
_BLURRED = 2e-4
_CLOSEST = 1e-11  # least speed over greatest: a longer stay only costs intervals and digits
_LENGTHEN = 0.2  # of the period's logarithm, at a time
_TRIES = 20
_BESIDE_SWITCH = 1e-3  # of the cycle's size


class Connection(PlaneCurve):
    """A linear condition says how the period and the mesh change along a step."""

    _pin: tuple[Floats, float]
    _doubt = _drift = _noise = 0.0

    def __init__(self, field: Field, orbit: Orbit, longer: Orbit) -> None:
        super().__init__(field, orbit)
        self._longer = longer  # how the cycle would change with its period

    def pin(self, row: Floats, u: Floats) -> None:
        self._pin = row, float(row @ u)

    def posed(self, orbit: Orbit) -> Self:
        other = super().posed(orbit)
        other.pin(other.lengthening, orbit.unknowns)
        other._longer = other.heading(other.lengthening)
        return other

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        (residual, solve), (pin, value) = self.cyclic(u), self._pin
        residual = np.append(residual, pin @ u - value)
        return residual, lambda row, right: solve([pin, row], right)

    def examine(self, u: Floats, tangent: Floats) -> Point:
        return self.connected(super().examine(u, tangent), self._longer)

    def rebased(self, point: Point) -> Point:
        heading = point.facts["heading"]
        for attempt in range(_TRIES + 1):
            orbit = point.facts["orbit"]
            u, tangent = self.placed(orbit, heading, self.remeshed(orbit))
            before = self._drift if attempt and self._doubt > _SHARP else np.inf
            course, along, longer = self._directions(u, tangent, before)
            orbit, heading = self.orbit(u), self.heading(along)
            self._longer = self.heading(longer)
            spare = self._doubt < _SHARP / 10 and point.facts["closeness"] < _CLOSEST
            if attempt == _TRIES or not (self._doubt > _SHARP or spare):
                break
            moved = self._lengthened(u, -longer if spare else longer, course)
            if moved is None:
                break
            point = moved
        u, tangent = self.placed(orbit, heading, orbit, lingers=True, net=0.0)
        stretch = np.zeros(len(u))
        stretch[self._s : self._q] = 1.0
        self.pin(stretch - (stretch @ tangent) * tangent * self.weights(u) ** 2, u)
        return dataclasses.replace(point, u=u, tangent=tangent)

    def _directions(
        self, u: Floats, tangent: Floats, before: float
    ) -> tuple[Floats, Floats, Floats]:
        """A row for the progress along the curve; the way along it at this period; and the way
        across it as log(period) grows.

        Progress is a change of the parameters or of the cycle's shape, whatever its timing does.
        A canard lengthens at fixed parameters too, so neither may change across the curve.
        ``before`` is the drift of the parameters at the shorter period that was just tried.
        """
        orbit = self.orbit(u)
        y = orbit.states(orbit.profile)
        low, high = extent(y[:, self.present])
        size = high - low + 1e-3 * (high - low).max()
        units = np.where(self.logged, y[:, self.present], 1.0) / size
        flow = self.at_nodes(orbit, y)[0][:, self.present] / size
        flow /= largest(np.abs(flow))[:, None] + 1e-300  # or in a deep dip its square underflows
        flow /= np.sqrt(np.einsum("ki,ki->k", flow, flow))[:, None] + 1e-300

        def sideways(direction: Floats) -> Floats:
            change = direction[: self._s].reshape(flow.shape) * units
            return np.asarray(change - np.einsum("ki,ki->k", change, flow)[:, None] * flow)

        rows, right = np.zeros((2, len(u))), np.zeros((len(u), 2))
        rows[0] = np.append(_SHAPE**2 * sideways(tangent) * units / len(y), self._still)
        rows[0, -2:] = tangent[-2:]
        rows[0] /= (rows[0] @ tangent) ** 0.5
        rows[1], right[-2:] = self.lengthening, np.eye(2)
        along, longer = self.cyclic(u)[1](list(rows), right).T
        # A tenth of the nodes is left out, since the corner at a saddle goes on sharpening.
        swelling = np.sort(largest(np.abs(sideways(longer))))[-len(y) // 10]
        self._drift = np.hypot(*longer[-2:])
        if _SHARP < before < self._drift < _NOISY:
            self._noise = _NOISY
        drift = self._drift if self._drift > self._noise else min(self._drift, _SHARP)
        self._doubt = max(drift, _SHARP * swelling / _STILL)
        return rows[0], along, longer

    def _lengthened(self, u: Floats, direction: Floats, course: Floats) -> Point | None:
        orbit, heading = self.orbit(u), self.heading(direction)
        u, tangent = self.placed(orbit, heading, orbit, lingers=True)
        self.pin(course, u)
        step = _LENGTHEN / abs(float(self.lengthening @ tangent))
        step = min(step, 0.5 / max(-self.growing(tangent).min(), 1e-9))
        tries = (correct(self, u + step / 3**k * tangent, tangent) for k in range(3))
        return next(filter(None, tries), None)

    def ending(self, points: list[Point]) -> str | None:
        return super().ending(points) or (UNSURE if self._doubt > _BLURRED else None)

    def stalled(self, points: list[Point], reason: str) -> str:
        orbit = points[-1].facts["orbit"]
        y = orbit.states(orbit.profile)
        slowest = int(self._speed(self.at_nodes(orbit, y)[0], *extent(y)).argmin())
        if self.switches and self.switches.room_at(orbit, slowest) < _BESIDE_SWITCH:
            return AT_BORDER
        return super().stalled(points, reason)
