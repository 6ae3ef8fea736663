"""What the branches from Hopf points miss: cycles that only simulation shows, and whole lines."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.continuation import borders
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CYCLE, EQUILIBRIUM, Branch, Seed
from sweep.dynamics.continuation.starts import Starts
from sweep.dynamics.roots.equilibrium_set import EquilibriumSet
from sweep.systems.ode.continuation import crossings
from sweep.systems.ode.continuation.diagram import FlowDiagram
from sweep.systems.ode.continuation.seeds import CYCLE_CURVES
from sweep.systems.ode.continuation.simulated import Simulator

_SHARES = (np.arange(16) + 0.4621) / 16
_FEWER = _SHARES[1::4]
_ENDS = (0.0013, 0.9989)
_BESIDE_BORDER = 4e-3  # of the range
_FORCED_LINES = (0.2113, 0.5437, 0.8719)
_BIRTHPLACES = ("bautin", "bogdanov_takens", "zero_hopf", "double_hopf")
_MOST_BIRTHPLACES = 8
_AWAY = (3, 0)  # nodes along the Hopf curve
_REACHED = 5e-3  # of the ranges
_SWITCHED = 3  # times the lines and the work: borders and grazing make many more regions
_MOST_FAILURES = 3
_MOST_LINES = 24
_MOST_WORK = 1e6  # unknowns in all auxiliary branches of cycles: about half a minute
_NOT_FOLLOWED = (
    "Simulation found cycles that could not be followed: Newton's method fails on them, "
    "as it does on a family of cycles, beside a pole, or where they slide along two switches."
)


@dataclass
class Survey:
    diagram: FlowDiagram
    starts: Starts
    simulator: Simulator | None  # None if cycles are not wanted, or there can be none
    lines: list[Field] = field(default_factory=list)  # along which all cycles have been traced
    _failures: int = 0

    @property
    def plane(self) -> Field:
        return self.starts.field.whole

    @property
    def has_room(self) -> bool:
        points = (p for b in self.diagram.of_kind(CYCLE) if b.seed.auxiliary for p in b.points)
        work = sum(point.facts["orbit"].profile.size for point in points)
        more = _SWITCHED if self.plane.switches else 1
        return len(self.lines) < more * _MOST_LINES and work < more * _MOST_WORK

    def _may_look(self) -> bool:
        if not (room := self.has_room):
            self.diagram.note("The work allowed for seeking curves ran out. Narrow the ranges.")
        return room

    def along_first_range(self, known: list[Point]) -> None:
        """``known`` are stable cycles that another analysis has found on or beside that line."""
        line, branches = self.starts.field, self.diagram.branches
        self.lines.append(line)
        self.simulate(line, line.parameters_at(np.append(_SHARES, _ENDS)[:, None]), False)
        self._beside_borders(line, False)
        new = [cycle for cycle in known if not crossings.is_known(branches, line, cycle)]
        if new := new[:: len(new) // len(_SHARES) + 1]:
            self.simulate(line, np.array([c.parameters for c in new]), False, [[c] for c in new])

    def _beside_borders(self, line: Field, auxiliary: bool) -> None:
        """A cycle may be born where an equilibrium meets a switch, around an unstable focus."""
        shares = [
            line.shares(end.parameters)[0] + math.copysign(_BESIDE_BORDER, inner.u[-1] - end.u[-1])
            for branch in self.diagram.of_kind(EQUILIBRIUM)
            if len(branch.points) > 1 and branch.seed.field.written.is_same_line(line)
            for end, inner in (branch.points[:2], branch.points[:-3:-1])
            if end.kind == "border" and inner.unstable > 1
        ]
        if shares:
            self.simulate(line, line.parameters_at(np.clip(shares, *_ENDS)[:, None]), auxiliary)

    def over_the_plane(self) -> None:
        """Look for the curves of cycles that do not cross the first range."""
        if not self.simulator:
            return
        if self.starts.finder is None:  # forced: there are no equilibria to lead the way
            for share, along in itertools.product(_FORCED_LINES, (0, 1)):
                if self._may_look():
                    self.trace(along, np.array([share, share]))
        hopf = self.diagram.of_kind("hopf")
        places = [(b, k) for b in hopf for k, p in enumerate(b.points) if p.kind in _BIRTHPLACES]
        if len(places) > _MOST_BIRTHPLACES:
            self.diagram.note(f"Curves of cycles were sought at {_MOST_BIRTHPLACES} points only.")
        for branch, index in places[:_MOST_BIRTHPLACES]:
            for away, side in itertools.product(_AWAY, (1, -1)):
                if not self._is_reached(branch.points[index]) and self._may_look():
                    self.diagram.explore(self._beside(branch, index, side, away))

    def _is_reached(self, point: Point) -> bool:
        """Whether a curve of cycles ends at this point of codimension two."""
        curves, shares = self.diagram.of_kind(*CYCLE_CURVES), self.plane.shares
        ends = (shares(b.points[k].parameters) for b in curves if b.points for k in (0, -1))
        return any(np.linalg.norm(end - shares(point.parameters)) < _REACHED for end in ends)

    def _beside(self, hopf: Branch, index: int, side: int, away: int) -> list[Seed]:
        """The cycles across a Hopf curve near such a point: they soon meet the curve born there."""
        ahead = hopf.points[index::side][1:]
        room = next((k for k, point in enumerate(ahead) if point.kind), len(ahead))
        if room < 2 or hopf.seed.field.on is not None:
            return []
        node = borders.as_written(hopf.seed.field, ahead[min(away, (room - 1) // 2)])
        plane = hopf.seed.field.written
        across = int(np.abs(node.tangent[plane.n : plane.n + 2]).argmin())
        line = plane.freeing(across, parameters=node.parameters)
        point = replace(node, kind="hopf", u=line.place(node.state, node.parameters))
        return [Seed(CYCLE, line, point, auxiliary=True)]

    def line_through(self, along: int, place: Floats) -> Field | None:
        for line in self.lines:
            held = line.freeing(1 - along).shares(line.parameters)[0]
            if line.free == (along,) and abs(held - place[1 - along]) < 1e-12:
                return line
        return None

    def trace(self, along: int, place: Floats) -> Field:
        """The line along one range through a place in the plane, with all its branches."""
        if (line := self.line_through(along, place)) is None:
            line = self.plane.freeing(along, parameters=self.plane.parameters_at(place))
            self.lines.append(line)
            self.diagram.explore(self.starts.along(line))
            self.simulate(line, line.parameters_at(np.append(place[along], _FEWER)[:, None]), True)
            self._beside_borders(line, True)
            for other in (other for other in self.lines if other.free != line.free):
                self._hand_over(other, line)
                self._hand_over(line, other)
        return line

    def _hand_over(self, source: Field, line: Field) -> None:
        """The unstable cycles of one line where it crosses another: no simulation shows them."""
        p, branches = line.parameters.copy(), self.diagram.branches
        along = line.ranged[line.free[0]]
        p[along] = source.parameters[along]
        if not any(a.unstable > 0 for a, _, _ in crossings.passing(branches, source, p)):
            return
        for cycle in crossings.cycles_at(branches, source, p):
            if cycle.unstable > 0 and not cycle.facts["lingers"] and self.has_room:
                orbit = replace(cycle.facts["orbit"], q=line.shares(p))
                point = replace(cycle, parameters=p, kind="", facts=cycle.facts | {"orbit": orbit})
                self.diagram.explore([Seed(CYCLE, line, point, auxiliary=True)])

    def look(
        self, p: Floats, known: Sequence[list[Point]] = ()
    ) -> tuple[EquilibriumSet, list[list[Point]], Flags]:
        """At each row of ``p``: equilibria, stable cycles, and whether an orbit did not settle.

        Orbits start beside the unstable equilibria too, and beside the ``known`` cycles.
        """
        found = self.starts.at(p)
        if not self.simulator:
            return found, [[] for _ in p], np.zeros(len(p), bool)
        cell = [*found.cell[~found.stable], *(k for k, cycles in enumerate(known) for _ in cycles)]
        beside = np.vstack([found.state[~found.stable], *(c.state for own in known for c in own)])
        return found, *self.simulator.look(self.starts.field, p, np.array(cell, np.intp), beside)

    def simulate(
        self, line: Field, p: Floats, auxiliary: bool, known: Sequence[list[Point]] = ()
    ) -> None:
        if self.simulator:
            self.follow(line, list(itertools.chain(*self.look(p, known)[1])), auxiliary)

    def follow(self, line: Field, cycles: list[Point], auxiliary: bool) -> None:
        """Those that simulation found, the short ones first: long ones may branch off them."""
        for cycle in sorted(cycles, key=lambda cycle: cycle.facts["period"]):
            seed = Seed(CYCLE, line, cycle, auxiliary=auxiliary)
            if self._failures >= _MOST_FAILURES or self.diagram.covers(seed):
                continue
            assert self.simulator
            before, point = len(self.diagram.branches), self.simulator.with_orbit(line, cycle)
            self.diagram.explore([replace(seed, point=point)] if point else [])
            if not point or any(not b.points for b in self.diagram.branches[before:][:1]):
                del self.diagram.branches[before:]
                self._failures += 1
                self.diagram.note(_NOT_FOLLOWED)
