"""A cycle as a periodic boundary-value problem: its equations, and its move to another mesh.

Populations are held as logarithms, so a cycle may graze an axis. The unknowns are the profile,
a stretch of the mesh, and the free parameters.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels.cyclic_systems import CyclicSystem
from kernels.methods import profiles
from kernels.routines import run_driver
from kernels.table import Flags, Floats
from sweep.dynamics.continuation.arclength import Problem, Solver
from sweep.dynamics.continuation.field import Field
from sweep.numerics import linear, rows
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.collocation import DEGREE, SLOPES, VALUES, WEIGHTS

_FIRST_MESH = 128
_DEEPEST, _APART = -600.0, 50.0  # logarithms: near the end of floats, and beyond all rounding
_NODE_SLOPES = collocation.basis(collocation.NODES[:-1], derivative=True)


@dataclass(frozen=True)
class Orbit:
    """A cycle, or a direction away from one, apart from any one problem."""

    profile: Floats  # of the present variables, scaled; logarithms where ``signs`` is not 0
    mesh: Floats
    q: Floats
    present: Flags
    signs: Floats  # of the present variables
    turns: Floats | float = 0.0  # what a lap adds to each: not 0 for an angle that goes round

    @property
    def unknowns(self) -> Floats:
        """On its own mesh."""
        return np.append(self.profile, [0.0, *self.q])

    @property
    def nodes(self) -> Floats:
        return collocation.closed(self.profile, self.turns)

    def states(self, values: Floats) -> Floats:
        """From values such as the profile's, the scaled states, [point, variable]."""
        logged, lines = self.signs != 0, np.array(values.reshape(-1, len(self.signs)).T, order="C")
        lines[logged] = self.signs[logged, None] * np.exp(lines[logged])
        y = np.zeros((len(self.present), lines.shape[1]))
        y[self.present] = lines
        return y.T  # reductions over the points are fast in this order

    @property
    def gauss_values(self) -> Floats:
        return collocation.at_gauss_points(self.profile, self.turns)[0]

    def fitting_mesh(self, rates: Floats | float = 0.0) -> Floats:
        low, high = rows.extent(self.profile)
        extent = high - low
        scale = np.where(self.signs != 0, np.minimum(extent, 2.0), extent)
        scale = scale + 0.01 * min(extent.max(), 1.0)
        return collocation.adapted_mesh(self.nodes, self.mesh, scale / 2, rates)

    def coarsened(self) -> "Orbit":
        """From fine and even samples, whose own noise would mislead a single estimate."""
        orbit, mesh = self, np.full(_FIRST_MESH, self.mesh.sum() / _FIRST_MESH)
        for _ in range(4):
            profile = collocation.resampled(self.nodes, self.mesh, collocation.node_times(mesh))
            orbit = dataclasses.replace(self, profile=profile, mesh=mesh)
            mesh = orbit.fitting_mesh()
        return orbit

    def twice(self) -> "Orbit":
        profile = np.concatenate([self.profile, self.profile + self.turns])
        mesh, turns = np.tile(self.mesh, 2), 2 * self.turns
        return dataclasses.replace(self, profile=profile, mesh=mesh, turns=turns)


class PeriodicProblem(Problem):
    def __init__(self, field: Field, orbit: Orbit) -> None:
        self.field, self.present, self.signs = field, orbit.present, orbit.signs
        self.logged, self.n, self.turns = orbit.signs != 0, len(orbit.signs), orbit.turns
        self._s = -1 - len(field.free)  # the place of the stretch among the unknowns
        self._scaled = field.in_coordinates(orbit.present, orbit.signs)
        self._still = np.zeros(-self._s)
        self.refer_to(orbit.profile, orbit.mesh)

    def refer_to(self, profile: Floats, mesh: Floats) -> None:
        """Take a mesh, and a profile that fixes the phase."""
        self.mesh, self.reference = mesh, profile
        # Added time goes to the long intervals: near a saddle, the rest of the orbit stays put.
        self.stretch = mesh / mesh.max()
        slopes = _NODE_SLOPES @ collocation.closed(profile, self.turns)
        phase = slopes * self._node_weights(profile) ** 2
        self.phase = np.append(phase / np.linalg.norm(phase), self._still)

    def unpacked(self, u: Floats) -> tuple[Floats, Floats]:
        profile = u[: self._s].reshape(-1, DEGREE, self.n)
        return profile, self.mesh * (1 + u[self._s] * self.stretch)

    def orbit(self, u: Floats) -> Orbit:
        return Orbit(*self.unpacked(u), u[self._s + 1 :], self.present, self.signs, self.turns)

    def _within_floats(self, points: Floats) -> Floats:
        """A population that nothing feeds has one rate per head at any depth below the rest."""
        if self.n < 2 or not points.min() < _DEEPEST:
            return points
        next_rarest = np.sort(points * self.logged, axis=1)[:, 1:2]
        lifted = np.maximum(points, np.minimum(_DEEPEST, next_rarest - _APART))
        return np.where(self.logged & self.field.invariant[self.present], lifted, points)

    def _rates(self, profile: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        """In the profile's own coordinates: the field, and its derivatives in state and parameter.

        Last, the growth rate of each absent variable.
        """
        shape, n = profile.shape[:-1], self.n
        points = self._within_floats(profile.reshape(-1, n))
        rate, derivative, rest = self._scaled(points, self.field.parameters_at(q))
        invasion = rest[:, : self.field.n - n].reshape(*shape, self.field.n - n)
        return rate.reshape(*shape, n), derivative.reshape(*shape, n, -1), invasion

    def _equations(self, u: Floats) -> tuple[Floats, CyclicSystem, Floats, Floats]:
        profile, mesh = self.unpacked(u)
        values, slopes = collocation.at_gauss_points(profile, self.turns)
        rate, derivative, invasion = self._rates(values, u[self._s + 1 :])
        system = CyclicSystem(VALUES, SLOPES, mesh, self.mesh * self.stretch, rate, derivative)
        residual = slopes - mesh[:, None, None] * rate
        return residual, system, derivative[..., : self.n], invasion

    def cyclic(self, u: Floats) -> tuple[Floats, CyclicSystem]:
        """The residuals of a cycle, that of its phase last; and their derivatives without it."""
        residual, system, _, _ = self._equations(u)
        drift = self.phase[: self._s] @ (u[: self._s] - self.reference.ravel())
        return np.append(residual, drift), system

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, system = self.cyclic(u)
        return residual, lambda row, right: system.solve(np.array([self.phase, row]), right)

    def _node_weights(self, profile: Floats) -> Floats:
        lines = np.ascontiguousarray(profile).reshape(-1, self.n)
        weights = np.empty(lines.shape)
        run_driver(profiles.weigh, self.logged, lines, weights)
        return weights.reshape(profile.shape)

    def weights(self, u: Floats) -> Floats:
        profile, mesh = self.unpacked(u)
        weights = np.ones(len(u))
        weights[: self._s] = self._node_weights(profile).ravel() * (DEGREE * len(mesh)) ** -0.5
        weights[self._s] = 0.3 * (self.mesh @ np.abs(self.stretch)) / mesh.sum()
        return weights

    def mesh_for(self, orbit: Orbit) -> Floats:
        """Outside a plane, the multipliers need one that also resolves the fastest rate."""
        if self.n <= 2:
            return orbit.fitting_mesh()
        jacobian = self._rates(orbit.profile[:, 1], orbit.q)[1][..., : self.n]
        return orbit.fitting_mesh(linear.radius(jacobian))

    def heading(self, tangent: Floats) -> Orbit:
        """The tangent, as a change of the profile, of the mesh and of the parameters."""
        change, gains = self.unpacked(tangent)[0], self.mesh * self.stretch * tangent[self._s]
        return Orbit(change, gains, tangent[self._s + 1 :], self.present, self.signs)

    def gains(self, orbit: Orbit, heading: Orbit) -> Floats:
        """The time that each interval gains along a heading, if the mesh moves with the orbit."""
        slopes = _NODE_SLOPES[0] @ orbit.nodes / orbit.mesh[:, None]
        change = heading.profile[:, 0] - slopes * (heading.mesh.cumsum() - heading.mesh)[:, None]
        weights = self._node_weights(orbit.profile)[:, 0]
        added = heading.mesh.sum()
        return collocation.carrying(change * weights, slopes * weights, orbit.mesh, added)

    def placed(
        self, orbit: Orbit, heading: Orbit, mesh: Floats, lingers: bool = False, net: float = 0.7
    ) -> tuple[Floats, Floats]:
        """Move onto ``mesh``: the unknowns of an orbit, and a unit tangent along ``heading``.

        Where it ``lingers`` the mesh moves with it, if that gains this ``net`` share of time.
        """
        times, nodes = collocation.node_times(mesh), orbit.nodes
        profile = collocation.resampled(nodes, orbit.mesh, times)
        self.refer_to(profile, mesh)
        # The change at fixed times: along the heading, the old nodes also slid along the orbit.
        slid = np.interp(times, collocation.edges(orbit.mesh), collocation.edges(heading.mesh))
        slopes = collocation.resampled(nodes, orbit.mesh, times, derivative=True)
        change = collocation.resampled(heading.nodes, orbit.mesh, times) - slopes * slid[:, :, None]
        stretch = heading.mesh.sum() / (mesh @ self.stretch)
        if lingers:
            at_end = np.append(np.zeros(len(mesh) - 1), heading.mesh.sum())
            moved = dataclasses.replace(orbit, profile=profile, mesh=mesh)
            gains = self.gains(moved, dataclasses.replace(heading, profile=change, mesh=at_end))
            if abs(gains.sum()) >= net * np.abs(gains).sum() and gains.any():
                stretch = (gains / mesh)[np.abs(gains / mesh).argmax()]
                self.stretch = gains / mesh / stretch
        change += slopes * collocation.node_times(mesh * self.stretch * stretch)[:, :, None]
        u, tangent = np.append(profile, [0.0, *orbit.q]), np.append(change, [stretch, *heading.q])
        shift = np.append(slopes, self._still)
        tangent -= shift * (self.phase @ tangent) / (self.phase @ shift)
        return u, tangent / np.linalg.norm(tangent * self.weights(u))

    def invasion_profile(self, orbit: Orbit, invader: int) -> Floats:
        """The logarithm of a rare species, at most 0, along a cycle that it can just invade."""
        invasion = self._rates(orbit.gauss_values, orbit.q)[2]
        gains = orbit.mesh * (invasion[:, :, int((~orbit.present[:invader]).sum())] @ WEIGHTS)
        logarithm = (gains.cumsum() - gains)[:, None] + gains[:, None] * collocation.NODES[:-1]
        return np.asarray(logarithm - logarithm.max())
