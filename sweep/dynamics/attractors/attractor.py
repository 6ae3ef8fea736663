"""An attractor as a cloud of points: how near a state is to it, and whether two are the same."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from kernels.table import Flags, Floats
from sweep.flags import AttractorKind
from sweep.numerics.angles import on_circle
from sweep.numerics.rows import every

# Distances are relative to the attractor's extent, or for an equilibrium to its own size.
_NEAR = 2e-3  # a start this near to an equilibrium or cycle, round after round, is its own
_SAME = 1e-4
_SAME_LOOP = 0.05  # of the box: how far the extents of one heteroclinic loop may differ
_AT_ZERO = 1e-3  # of the box: the size that stands in for a coordinate of zero
_FLAT = 0.02  # of its size: the least extent of a variable that hardly moves
_DIP = 0.1  # the weight of a population's logarithm, which tells deep dips apart
_PHASE = 0.3  # the radius of the forcing's circle
_COVER = 90  # percent of a strange attractor's own points that count as near to it
_OVERLAP = 0.5  # of one cloud that must lie near another for them to be one

FACTS = ("period", "minimum", "maximum", "mean", "extinct", "error")
"""What an attractor takes from its verdict."""


@dataclass(frozen=True)
class Attractor:
    cell: int  # of parameters
    kind: AttractorKind
    period: float
    minimum: Floats
    maximum: Floats
    mean: Floats
    extinct: Flags
    error: float  # relative to the variables' size
    points: Floats  # [point, variable], in the order of time
    phases: Floats  # of the forcing, as a share of its period; zeros if there is none
    # The model's:
    wrap: Floats
    width: Floats  # of the box
    relative: Flags

    @property
    def strange(self) -> bool:
        return self.kind in (AttractorKind.CHAOTIC, AttractorKind.QUASIPERIODIC)

    @property
    def draws_what_is_near(self) -> bool:
        """If not, each start needs its own verdict."""
        return self.kind <= AttractorKind.CHAOTIC

    @functools.cached_property
    def _scale(self) -> Floats:
        size, stand_in = np.abs([self.minimum, self.maximum]).max(axis=0), _AT_ZERO * self.width
        size = np.where(self.relative & (size > 0), size, np.maximum(size, stand_in))
        if self.kind == AttractorKind.EQUILIBRIUM:
            return np.where(self.wrap > 0, self.wrap / 10, size)
        extent = np.minimum(self.maximum - self.minimum, np.where(self.wrap > 0, self.wrap, np.inf))
        return np.asarray(np.maximum(extent, _FLAT * size * np.minimum(extent / size, 1).max()))

    @functools.cached_property
    def _doubt(self) -> float:
        """A tiny cycle beside a Hopf point is known less well, for its extent, than others."""
        size = np.maximum(np.abs(self.minimum), np.abs(self.maximum))
        return max(_SAME, 4 * self.error * float((size / self._scale).max()))

    def embedded(self, x: Floats, phases: Floats) -> Floats:
        """Coordinates in which plain distance means nearness to this attractor."""
        angle = self.wrap > 0
        dips = self.relative & (self.minimum > 0) & (self.maximum > 10 * self.minimum)
        radii = self.wrap[angle] / (2 * np.pi * self._scale[angle])
        columns = [(x / self._scale)[:, ~angle], *on_circle(x, self.wrap, radii)]
        columns.append(_DIP * np.log(np.maximum(x[:, dips], 1e-300)))
        if self.phases.any():
            columns += on_circle(phases[:, None], np.ones(1), _PHASE)
        return np.hstack(columns)

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.embedded(self.points, self.phases), balanced_tree=False)

    @functools.cached_property
    def reach(self) -> float:
        if not self.strange:
            return _NEAR
        early, late = np.array_split(self._tree.data, 2)
        gaps = KDTree(early).query(late[:: max(len(late) // 500, 1)])[0]
        return float(np.percentile(gaps, _COVER))

    def distance(self, x: Floats, phases: Floats) -> Floats:
        """As a share of `reach`; infinite beyond it."""
        points = np.clip(np.nan_to_num(self.embedded(x, phases), nan=1e30), -1e30, 1e30)
        result, tree = np.full(len(x), np.inf), self._tree
        inside = every((points > tree.mins - self.reach) & (points < tree.maxes + self.reach))
        result[inside] = tree.query(points[inside], distance_upper_bound=self.reach)[0]
        return result / self.reach

    def _passes_through(self, x: Floats, phases: Floats) -> Flags:
        """Whether each point lies on this equilibrium or cycle, as far as its points can tell."""
        distance, nearest = self._tree.query(self.embedded(x, phases))
        gaps = np.linalg.norm(np.diff(self._tree.data, axis=0), axis=1)
        gaps = np.maximum(np.append(gaps, 0), np.append(0, gaps))
        return np.asarray(distance <= gaps[nearest] + self._doubt)

    def _has_shape(self, period: Floats | float, minimum: Floats, maximum: Floats) -> Flags:
        """Whether cycles, a row for each, have this one's period and extent."""
        gap = np.abs(minimum - self.minimum) + np.abs(maximum - self.maximum)
        gap = np.where(self.wrap > 0, 0.0, gap)
        if self.kind == AttractorKind.HETEROCLINIC:
            return every(gap <= _SAME_LOOP * self.width)
        in_step = np.abs(period / self.period - 1) <= _SAME
        in_step |= self.kind == AttractorKind.EQUILIBRIUM
        return every(gap <= self._doubt * self._scale) & in_step

    def is_same(self, other: "Attractor") -> bool:
        """For two of one cell. For continua, see `sweep.dynamics.attractors.continua`."""
        if other.kind != self.kind or (other.extinct != self.extinct).any():
            return False
        if self.strange:
            return all(
                (a.distance(b.points[::8], b.phases[::8]) <= 1).mean() > _OVERLAP
                for a, b in ((self, other), (other, self))
            )
        facts = other.period, other.minimum[None], other.maximum[None]
        return bool(self.holds(*facts, other.points[:1], other.phases[:1])[0])

    def holds(
        self, period: Floats | float, minimum: Floats, maximum: Floats, x: Floats, phases: Floats
    ) -> Flags:
        """Whether attractors of its kind, with these facts and a point each, are this one."""
        if self.kind == AttractorKind.COLLAPSED:
            return np.ones(len(x), bool)
        same = self._has_shape(period, minimum, maximum)
        if self.draws_what_is_near and same.any():
            same[same] = self._passes_through(x[same], phases[same])
        return same

    @property
    def at_phase_zero(self) -> Floats:
        """The points from which a start at t = 0 stays on the attractor."""
        return np.asarray(self.points[np.minimum(self.phases, 1 - self.phases) < 1e-6])
