"""A cycle as a periodic boundary-value problem: its equations, and its move to another mesh.

Populations are held as logarithms, so a cycle may graze an axis. The unknowns are the profile,
a stretch of the mesh for each arc, and the free parameters.
"""

import copy
import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np

from kernels.cyclic_systems import CyclicSystem
from kernels.methods import profiles
from kernels.routines import run_driver
from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Problem, Solver
from sweep.dynamics.continuation.field import Field
from sweep.numerics import linear
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.collocation import DEGREE, SLOPES, VALUES, WEIGHTS
from sweep.systems.ode.continuation.orbit import Orbit
from sweep.systems.ode.continuation.switches import Switches, Touch

_NET = 0.7
_DEEPEST, _APART = -600.0, 50.0  # logarithms: near the end of floats, and beyond all rounding
_NODE_SLOPES = collocation.basis(collocation.NODES[:-1], derivative=True)


class PeriodicProblem(Problem):
    def __init__(self, field: Field, orbit: Orbit) -> None:
        self.field, self.present, self.signs = field, orbit.present, orbit.signs
        self.logged, self.n, self.turns = orbit.signs != 0, len(orbit.signs), orbit.turns
        self.switches, self._q = Switches.of(field), -len(field.free)
        self._scaled = field.in_coordinates(orbit.present, orbit.signs)
        self.refer_to(orbit)
        # A cycle may lie in a switch, as a synchronous one does in that of |x - y|.
        self.within: list[int] = []
        if self.switches and orbit.sides.size:
            self.within = np.flatnonzero(self.switches.level(orbit)[1]).tolist()

    def refer_to(self, orbit: Orbit) -> None:
        """Take its mesh and its arcs. If it has only one, its profile fixes the phase."""
        self.mesh, self.reference, self._arc = orbit.mesh, orbit, orbit.arc_of
        self._s = self._q - len(orbit.starts)  # the place of the stretches among the unknowns
        self._still = np.zeros(-self._s)
        # Added time goes to the long intervals: near a saddle, the rest of the orbit stays put.
        self.stretch = self.mesh / self.mesh.max()
        if len(orbit.starts) > 1:  # in units of the period, since an arc may be very short
            self.stretch *= (self.mesh.sum() / self._by_arc(self.mesh * self.stretch))[self._arc]
        phase = _NODE_SLOPES @ orbit.nodes * self._node_weights(orbit.profile) ** 2
        self.phase = np.append(phase / np.linalg.norm(phase), self._still)

    def posed(self, orbit: Orbit) -> Self:
        """The same problem for another sequence of arcs."""
        other = copy.copy(self)
        other.refer_to(orbit)
        return other

    def _by_arc(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.reference.starts)

    @property
    def lengthening(self) -> Floats:
        """The row that gives the relative change of the period."""
        row = np.zeros(self.reference.profile.size - self._s)
        row[self._s : self._q] = self._by_arc(self.mesh * self.stretch) / self.mesh.sum()
        return row

    def growing(self, direction: Floats) -> Floats:
        """How fast each interval grows, for its length."""
        return np.asarray(direction[self._s : self._q][self._arc] * self.stretch)

    def unpacked(self, u: Floats) -> tuple[Floats, Floats]:
        return u[: self._s].reshape(-1, DEGREE, self.n), self.mesh * (1 + self.growing(u))

    def orbit(self, u: Floats) -> Orbit:
        rest = self.present, self.signs, self.turns, self.reference.starts, self.reference.sides
        profile, mesh = self.unpacked(u)
        return Orbit(profile, mesh, u[self._q :], *rest)

    def touches(self, orbit: Orbit) -> list[Touch]:
        return self.switches.touches(orbit, self.within) if self.switches else []

    def _within_floats(self, points: Floats) -> Floats:
        """A population that nothing feeds has one rate per head at any depth below the rest."""
        if self.n < 2 or not points.min() < _DEEPEST:
            return points
        next_rarest = np.sort(points * self.logged, axis=1)[:, 1:2]
        lifted = np.maximum(points, np.minimum(_DEEPEST, next_rarest - _APART))
        return np.where(self.logged & self.field.invariant[self.present], lifted, points)

    def _rates(self, values: Floats, orbit: Orbit) -> tuple[Floats, Floats, Floats]:
        """At ``values`` from each interval: the field, and its derivatives in state and parameter.

        They are in the profile's own coordinates. Last, the growth rate of each absent variable.
        """
        shape, n = values.shape[:-1], self.n
        points = self._within_floats(values.reshape(-1, n))
        if self.switches:
            rate, derivative, rest = self.switches.rates(orbit, points, 1 / self.mesh.sum())
        else:
            rate, derivative, rest = self._scaled(points, self.field.parameters_at(orbit.q))
        invasion = rest[:, : self.field.n - n].reshape(*shape, self.field.n - n)
        return rate.reshape(*shape, n), derivative.reshape(*shape, n, -1), invasion

    def at_nodes(self, orbit: Orbit, y: Floats) -> tuple[Floats, ...]:
        """The field and its derivatives at the nodes' scaled states ``y``."""
        if not self.switches:
            return self.field.at(y, orbit.q)[:2]
        n = self.field.n
        plain = dataclasses.replace(orbit, present=np.ones(n, bool), signs=np.zeros(n))
        return self.switches.rates(plain, y, 1 / self.mesh.sum())[:2]

    def _equations(self, orbit: Orbit) -> tuple[Floats, CyclicSystem, Floats, Floats]:
        values, slopes = collocation.at_gauss_points(orbit.profile, self.turns)
        rate, derivative, invasion = self._rates(values, orbit)
        mesh, longer, n = orbit.mesh, self.mesh * self.stretch, self.n
        if (count := len(orbit.starts)) > 1:  # a further stretch acts as a parameter would
            own = (self._arc[:, None] == np.arange(count)) * longer[:, None]
            faster = rate[..., None] * (own[:, 1:] / mesh[:, None])[:, None, None]
            derivative = np.concatenate([derivative[..., :n], faster, derivative[..., n:]], axis=3)
            longer = own[:, 0]
        system = CyclicSystem(VALUES, SLOPES, mesh, longer, rate, derivative)
        return slopes - mesh[:, None, None] * rate, system, derivative[..., :n], invasion

    def cyclic(self, u: Floats) -> tuple[Floats, Callable[[list[Floats], Floats], Floats]]:
        """The residuals of a cycle, and a solver for its Jacobian with a row for each parameter.

        The last residuals put each arc's end on its switch; or, with none, fix the phase.
        """
        orbit = self.orbit(u)
        residual, system, _, _ = self._equations(orbit)
        if self.switches and len(orbit.starts) > 1:
            drift, own = self.switches.conditions(orbit)
        else:
            own = self.phase[None]
            drift = self.phase[: self._s] @ (u[: self._s] - self.reference.profile.ravel())
        return np.append(residual, drift), lambda rows, b: system.solve(np.array([*own, *rows]), b)

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, solve = self.cyclic(u)
        return residual, lambda row, right: solve([row], right)

    def _node_weights(self, profile: Floats) -> Floats:
        lines = np.ascontiguousarray(profile).reshape(-1, self.n)
        weights = np.empty(lines.shape)
        run_driver(profiles.weigh, self.logged, lines, weights)
        return weights.reshape(profile.shape)

    def weights(self, u: Floats) -> Floats:
        profile, mesh = self.unpacked(u)
        weights = np.ones(len(u))
        weights[: self._s] = self._node_weights(profile).ravel() * (DEGREE * len(mesh)) ** -0.5
        weights[self._s : self._q] = 0.3 * self._by_arc(self.mesh * abs(self.stretch)) / mesh.sum()
        return weights

    def remeshed(self, orbit: Orbit) -> Orbit:
        """Outside a plane, the multipliers need a mesh that also resolves the fastest rate."""
        if self.n <= 2:
            return orbit.on(*orbit.fitting_mesh())
        jacobian = self._rates(orbit.profile[:, 1], orbit)[1][..., : self.n]
        return orbit.on(*orbit.fitting_mesh(linear.radius(jacobian)))

    def heading(self, tangent: Floats) -> Orbit:
        """The tangent, as a change of the profile, of the mesh and of the parameters."""
        change, gains = self.unpacked(tangent)[0], self.mesh * self.growing(tangent)
        return Orbit(change, gains, tangent[self._q :], self.present, self.signs)

    def gains(self, orbit: Orbit, heading: Orbit) -> Floats:
        """The time that each interval gains along a heading, if the mesh moves with the orbit."""
        slopes = _NODE_SLOPES[0] @ orbit.nodes / orbit.mesh[:, None]
        change = heading.profile[:, 0] - slopes * (heading.mesh.cumsum() - heading.mesh)[:, None]
        weights = self._node_weights(orbit.profile)[:, 0]
        added = heading.mesh.sum()
        return collocation.carrying(change * weights, slopes * weights, orbit.mesh, added)

    def placed(
        self, orbit: Orbit, heading: Orbit, moved: Orbit, lingers: bool = False, net: float = _NET
    ) -> tuple[Floats, Floats]:
        """Take the mesh on which an orbit has been ``moved``: its unknowns, and
        a unit tangent along ``heading``.

        Where it ``lingers`` the mesh moves with it, if that gains this ``net`` share of time.
        """
        mesh, nodes, times = moved.mesh, orbit.nodes, collocation.node_times(moved.mesh)
        self.refer_to(moved)
        # The change at fixed times: along the heading, the old nodes also slid along the orbit.
        slid = np.interp(times, collocation.edges(orbit.mesh), collocation.edges(heading.mesh))
        slopes = collocation.resampled(nodes, orbit.mesh, times, derivative=True)
        change = collocation.resampled(heading.nodes, orbit.mesh, times) - slopes * slid[:, :, None]
        stretch = np.add.reduceat(heading.mesh, orbit.starts) / self._by_arc(mesh * self.stretch)
        if lingers:
            at_end = np.append(np.zeros(len(mesh) - 1), heading.mesh.sum())
            gains = self.gains(moved, dataclasses.replace(heading, profile=change, mesh=at_end))
            stretch = self._share_out(gains, stretch, net)
        change += (
            slopes * collocation.node_times(mesh * self.stretch * stretch[self._arc])[..., None]
        )
        u, tangent = moved.unknowns, np.append(change, [*stretch, *heading.q])
        if len(stretch) == 1:
            shift = np.append(slopes, self._still)
            tangent -= shift * (self.phase @ tangent) / (self.phase @ shift)
        return u, tangent / np.linalg.norm(tangent * self.weights(u))

    def _share_out(self, gains: Floats, stretch: Floats, net: float) -> Floats:
        """Let the intervals stretch as they gain; return the stretches in those new units."""
        if len(stretch) > 1:  # each arc's own length must stay free to change
            total, pace = self._by_arc(gains), self.mesh.sum() * gains / self.mesh
            clear = np.abs(total) > _NET * self._by_arc(np.abs(gains))
            self.stretch = np.where(clear[self._arc], pace / total[self._arc], self.stretch)
        elif abs(gains.sum()) >= net * np.abs(gains).sum() and gains.any():
            stretch = (gains / self.mesh)[[np.abs(gains / self.mesh).argmax()]]
            self.stretch = gains / self.mesh / stretch
        return stretch

    def invasion_profile(self, orbit: Orbit, invader: int) -> Floats:
        """The logarithm of a rare species, at most 0, along a cycle that it can just invade."""
        invasion = self._rates(orbit.gauss_values, orbit)[2]
        gains = orbit.mesh * (invasion[:, :, int((~orbit.present[:invader]).sum())] @ WEIGHTS)
        logarithm = (gains.cumsum() - gains)[:, None] + gains[:, None] * collocation.NODES[:-1]
        return np.asarray(logarithm - logarithm.max())
