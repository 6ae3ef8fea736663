"""A cycle as a periodic boundary-value problem: its equations, and its move to another mesh.

Populations are held as logarithms, so a cycle may graze an axis. The unknowns are the profile,
a stretch of the mesh, and the parameter.
"""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.continuation import collocation
from sweep.dynamics.continuation.arclength import Problem, Solver
from sweep.dynamics.continuation.collocation import DEGREE, SLOPES, VALUES, WEIGHTS
from sweep.dynamics.continuation.field import Field


@dataclass(frozen=True)
class Orbit:
    """A cycle, or a direction away from one, apart from any one problem."""

    profile: Floats  # of the present variables, scaled; logarithms where ``signs`` is not 0
    mesh: Floats
    q: float
    present: Flags
    signs: Floats  # of the present variables


class PeriodicProblem(Problem):
    def __init__(self, field: Field, orbit: Orbit) -> None:
        self.field, self.present, self.signs = field, orbit.present, orbit.signs
        self.logged, self.n = orbit.signs != 0, len(orbit.signs)
        self.refer_to(orbit.profile, orbit.mesh)

    def refer_to(self, profile: Floats, mesh: Floats) -> None:
        """Take a mesh, and a profile that fixes the phase."""
        self.mesh, self.reference = mesh, profile
        # Added time goes to the long intervals: near a saddle, the rest of the orbit stays put.
        self.stretch = mesh / mesh.max()
        slopes = collocation.resampled(profile, mesh, collocation.node_times(mesh), derivative=True)
        phase = slopes * mesh[:, None, None] * self._node_weights(profile) ** 2
        self.phase = np.append(phase / np.linalg.norm(phase), [0.0, 0.0])

    def _unpacked(self, u: Floats) -> tuple[Floats, Floats]:
        return u[:-2].reshape(-1, DEGREE, self.n), self.mesh * (1 + u[-2] * self.stretch)

    def states(self, profile: Floats) -> Floats:
        """Scaled states of all variables, [point, variable]."""
        values = profile.reshape(-1, self.n)
        y = np.zeros((len(values), self.field.n))
        y[:, self.present] = np.where(self.logged, self.signs * np.exp(values), values)
        return y

    def _rates(self, profile: Floats, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """In the profile's own coordinates: the field, and its derivatives in state and parameter.

        Last, the growth rate of each absent variable.
        """
        y = self.states(profile)
        rate, derivative, _ = self.field.at(y, q)
        invasion = np.diagonal(derivative, axis1=1, axis2=2)[:, ~self.present]
        factor = np.where(self.logged, y[:, self.present], 1.0)
        rate, derivative = (
            rate[:, self.present] / factor,
            derivative[:, self.present] / factor[:, :, None],
        )
        jacobian = derivative[:, :, :-1][:, :, self.present] * factor[:, None, :]
        jacobian -= np.eye(self.n) * (rate * self.logged)[:, None, :]
        shape = profile.shape[:-1]
        return tuple(
            a.reshape(*shape, *a.shape[1:])
            for a in (rate, jacobian, derivative[:, :, -1], invasion)
        )  # type: ignore[return-value]

    def _equations(self, u: Floats) -> tuple[Floats, collocation.Condensed, Floats, Floats]:
        profile, mesh = self._unpacked(u)
        nodes, h = collocation.closed(profile), mesh[:, None, None]
        rate, jacobian, by_parameter, invasion = self._rates(VALUES @ nodes, u[-1:])
        columns = -h[..., None] * np.stack(
            [rate * (self.mesh * self.stretch / mesh)[:, None, None], by_parameter], axis=3
        )
        return (
            SLOPES @ nodes - h * rate,
            collocation.Condensed(jacobian, columns, mesh),
            jacobian,
            invasion,
        )

    def linearise(self, u: Floats) -> tuple[Floats, Solver]:
        residual, system, _, _ = self._equations(u)
        drift = self.phase[:-2] @ (u[:-2] - self.reference.ravel())
        return np.append(residual, drift), lambda row, right: system.solve(
            np.stack([self.phase, row]), right
        )

    def _node_weights(self, profile: Floats) -> Floats:
        """A logarithm counts as its population does, but a deep dip still counts a little."""
        size = np.abs(self.states(profile)[:, self.present]).reshape(profile.shape)
        largest = size.max(axis=(0, 1))
        dips = 0.2 / (1 + np.ptp(profile, axis=(0, 1)))
        return np.where(self.logged, np.maximum(size / (0.1 + largest), dips), 1 / (1 + largest))

    def weights(self, u: Floats) -> Floats:
        profile, mesh = self._unpacked(u)
        nodes = self._node_weights(profile) / (DEGREE * len(mesh)) ** 0.5
        return np.append(nodes, [0.3 * abs(self.mesh @ self.stretch) / mesh.sum(), 1.0])

    def _heading(self, profile: Floats, tangent: Floats) -> Orbit:
        """The tangent, as a change of the profile, of the mesh and of the parameter."""
        return Orbit(
            tangent[:-2].reshape(profile.shape),
            self.mesh * self.stretch * tangent[-2],
            tangent[-1],
            self.present,
            self.signs,
        )

    def placed(
        self, orbit: Orbit, heading: Orbit, mesh: Floats, lingers: bool = False
    ) -> tuple[Floats, Floats]:
        """Move onto ``mesh``: the unknowns of an orbit, and a unit tangent along ``heading``."""
        times = collocation.node_times(mesh)
        profile = collocation.resampled(orbit.profile, orbit.mesh, times)
        self.refer_to(profile, mesh)
        # The change at fixed times: along the heading, the old nodes also slid along the orbit.
        slid = np.interp(
            times, np.append(0, orbit.mesh.cumsum()), np.append(0, heading.mesh.cumsum())
        )
        slopes = collocation.resampled(orbit.profile, orbit.mesh, times, derivative=True)
        change = (
            collocation.resampled(heading.profile, orbit.mesh, times) - slopes * slid[:, :, None]
        )
        if lingers:
            weights = self._node_weights(profile)[:, 0]
            gains = collocation.carrying(
                change[:, 0] * weights, slopes[:, 0] * weights, mesh, heading.mesh.sum()
            )
            if abs(gains.sum()) > 0.7 * np.abs(gains).sum():
                self.stretch = gains / mesh / (gains / mesh)[np.abs(gains / mesh).argmax()]
        stretch = heading.mesh.sum() / (mesh @ self.stretch)
        change += slopes * collocation.node_times(mesh * self.stretch * stretch)[:, :, None]
        u, tangent = np.append(profile, [0.0, orbit.q]), np.append(change, [stretch, heading.q])
        shift = np.append(slopes, [0.0, 0.0])
        tangent -= shift * (self.phase @ tangent) / (self.phase @ shift)
        return u, tangent / np.linalg.norm(tangent * self.weights(u))

    def invasion_profile(self, orbit: Orbit, invader: int) -> Floats:
        """The logarithm of a rare species, at most 0, along a cycle that it can just invade."""
        gauss = VALUES @ collocation.closed(orbit.profile)
        invasion = self._rates(gauss, np.array([orbit.q]))[3]
        gains = orbit.mesh * (invasion[:, :, int((~orbit.present[:invader]).sum())] @ WEIGHTS)
        logarithm = (gains.cumsum() - gains)[:, None] + gains[:, None] * collocation.NODES[:-1]
        return np.asarray(logarithm - logarithm.max())
