"""A cycle on its mesh: a sequence of smooth arcs, which meet on switches."""

import dataclasses
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.numerics import rows
from sweep.systems.ode.continuation import collocation

SLIDES = 0.5  # the side of an arc that lies on a switch

_FIRST_MESH = 128


@dataclass(frozen=True)
class Orbit:
    """A cycle, or a direction away from one, apart from any one problem."""

    profile: Floats  # of the present variables, scaled; logarithms where ``signs`` is not 0
    mesh: Floats
    q: Floats
    present: Flags
    signs: Floats  # of the present variables
    turns: Floats | float = 0.0  # what a lap adds to each: not 0 for an angle that goes round
    # Of each arc: its first interval, and its side of each switch. Of several, one begins the mesh.
    starts: Indices = field(default_factory=lambda: np.zeros(1, np.intp))
    sides: Floats = field(default_factory=lambda: np.zeros((1, 0)))

    @property
    def unknowns(self) -> Floats:
        """On its own mesh."""
        return np.append(self.profile, [*np.zeros(len(self.starts)), *self.q])

    @property
    def nodes(self) -> Floats:
        return collocation.closed(self.profile, self.turns)

    @property
    def arcs(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*self.starts.tolist(), len(self.mesh)])]

    @property
    def arc_of(self) -> Indices:
        """Each interval's."""
        return self.starts.searchsorted(np.arange(len(self.mesh)), "right") - 1

    @property
    def beginnings(self) -> Floats:
        """The time at which each arc begins."""
        return collocation.edges(self.mesh)[self.starts]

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

    @property
    def size(self) -> Floats:
        """What counts as a large change of each coordinate."""
        low, high = rows.extent(self.profile)
        extent = high - low
        size = np.where(self.signs != 0, np.minimum(extent, 2.0), extent)
        return np.asarray(size + 0.01 * min(extent.max(), 1.0))

    def on(self, mesh: Floats, starts: Indices) -> "Orbit":
        profile = collocation.resampled(self.nodes, self.mesh, collocation.node_times(mesh))
        return dataclasses.replace(self, profile=profile, mesh=mesh, starts=starts)

    def fitting_mesh(self, rates: Floats | float = 0.0) -> tuple[Floats, Indices]:
        """And where the arcs start in it."""
        # A guard may swing with the forcing while the state stands still.
        least = max(2 * np.pi, np.abs(self.turns).max()) if self.sides.size else 0.0
        given = self.nodes, self.mesh, self.starts
        return collocation.adapted_mesh(*given, self.size / 2, rates, least)

    def coarsened(self) -> "Orbit":
        """From fine and even samples, whose own noise would mislead a single estimate."""
        orbit = self.on(*collocation.divided(self.mesh, self.starts, self.mesh, _FIRST_MESH))
        for _ in range(3):
            orbit = self.on(*orbit.fitting_mesh())
        return orbit

    def twice(self) -> "Orbit":
        profile = np.concatenate([self.profile, self.profile + self.turns])
        mesh, turns = np.tile(self.mesh, 2), 2 * self.turns
        orbit = dataclasses.replace(self, profile=profile, mesh=mesh, turns=turns)
        if len(self.starts) == 1:
            return orbit
        starts = np.append(self.starts, self.starts + len(self.mesh))
        return dataclasses.replace(orbit, starts=starts, sides=np.tile(self.sides, (2, 1)))

    def with_arcs(self, times: Floats, sides: Floats) -> "Orbit":
        """The same path, with these ``sides`` from each of these rising times of a lap on."""
        if not (changes := (sides != np.roll(sides, 1, axis=0)).any(axis=1)).any():
            return dataclasses.replace(self, starts=self.starts[:1], sides=sides[:1])
        times, both = np.append(times[changes], times[changes][0] + self.mesh.sum()), self.twice()
        edges = collocation.edges(both.mesh)
        cuts = np.interp(times, edges, marks := np.arange(len(edges), dtype=float))
        new, starts = collocation.spread(marks, edges, cuts, len(self.mesh))
        mesh = np.diff(new)
        profile = collocation.resampled(
            both.nodes, both.mesh, new[0] + collocation.node_times(mesh)
        )
        arcs = {"starts": starts, "sides": sides[changes]}
        return dataclasses.replace(self, profile=profile, mesh=mesh, **arcs)

    def without(self, gone: Flags) -> "Orbit":
        """With some arcs left out, which have all but no length."""
        kept = ~gone[self.arc_of]
        durations = np.add.reduceat(self.mesh, self.starts)[~gone]
        rest = Orbit(
            self.profile[kept], self.mesh[kept], self.q, self.present, self.signs, self.turns
        )
        return rest.with_arcs(durations.cumsum() - durations, self.sides[~gone])
