"""The whole diagram: branches are traced in waves, and each wave's special points seed the next."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import borders, seeds
from sweep.dynamics.continuation.arclength import SAME_POINT, Point, converged
from sweep.dynamics.continuation.equilibria import Steady, is_vertical
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CYCLE, EQUILIBRIUM, Branch, Seed, offsets, places_of
from sweep.numerics import polylines

_NOT_ACROSS = "No branch was found to leave a multiple branch point within the bounds."
_NO_WAY_ACROSS = "At a degenerate branch point, no direction was found for the other branch."
_NO_CURVE = "A multiple crossing was not followed in the second parameter."
_PARTS = 4  # times as many where switches cut branches into parts, and add curves
_BESIDE_MULTIPLE = (2e-2, 1e-4)  # in state and parameter: what other branches make of such a point

Task = Callable[[Seed], Branch]


@dataclass(kw_only=True)
class Diagram:
    """Equilibria, folds and branch points. A kind of system extends it by branches of its own."""

    # The kinds of branch in the order shown, and the most of each, so that the work is bounded.
    most: ClassVar[dict[str, int]] = {EQUILIBRIUM: 200, "fold": 40, "branch": 40, "border": 40}

    max_steps: int
    # Applies a function to each seed, perhaps side by side, and keeps their order.
    each: Callable[[Task, list[Seed]], list[Branch]]
    branches: list[Branch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def problem(self, seed: Seed) -> Steady:
        return seeds.steady_problem(seed)

    def task(self, wave: list[Seed]) -> Task:
        """What traces these seeds. It can be pickled."""
        return functools.partial(seeds.grow, max_steps=self.max_steps)

    def explore(self, waiting: list[Seed]) -> None:
        """Trace each seed that lies on no known branch. Independent ones run side by side."""
        while waiting:
            wave: dict[tuple[object, ...], Seed] = {}
            later = []
            for seed in waiting:
                if seed.family in wave:
                    later.append(seed)
                elif not self.covers(seed) and self.has_room(seed):
                    wave[seed.family] = seed
            if not wave:
                return
            quick_last = sorted(wave.values(), key=lambda seed: seed.kind == EQUILIBRIUM)
            task = functools.partial(seeds.guarded, self.task(quick_last))
            for branch in filter(self.add, self.each(task, quick_last)):
                later = _not_on(branch, later)
                later += [s for p in branch.points if p.kind for s in self.offspring(branch, p)]
                later += self.onward(branch)
            waiting = later

    def add(self, branch: Branch) -> bool:
        """Whether it is kept."""
        self.branches.append(branch)
        seed, inner = branch.seed, branch.points[1:-1]  # at its ends it meets other branches
        if seed.kind == EQUILIBRIUM and not seed.auxiliary and inner[1:] and is_vertical(*inner):
            along = seed.field.ranged[0]
            name, value = seed.field.box.model.parameters[along], inner[0].parameters[along]
            self.note(
                f"At {name} = {value:.10g} a branch is vertical: it is a whole line of "
                "equilibria. Only Hopf points were looked for along it."
            )
        return True

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def of_kind(self, *kinds: str) -> list[Branch]:
        return [branch for branch in self.branches if branch.seed.kind in kinds]

    def has_room(self, seed: Seed) -> bool:
        alike = [b.seed for b in self.of_kind(seed.kind) if b.seed.auxiliary == seed.auxiliary]
        if seed.kind == CYCLE:
            alike = [other for other in alike if other.field.is_same_line(seed.field)]
        most = self.most[seed.kind] * (_PARTS if seed.field.switches else 1)
        if not (room := len(alike) < most):
            self.note(
                f"FAILED: there are more than {most} branches of the kind "
                f"'{seed.kind}'. The rest were left out. Narrow the ranges to see them."
            )
        return room

    def offspring(self, branch: Branch, point: Point) -> Iterator[Seed]:
        """The seeds that a special point leads to. The notes say what cannot be followed."""
        seed, multiple = branch.seed, point.multiplicity > 1
        if seed.kind != EQUILIBRIUM:
            return
        simple = point.kind == "branch" and "direction" not in point.facts
        if point.kind in ("branch", "fold") if multiple else simple:
            try:
                found = seeds.across(branch, point)
            except np.linalg.LinAlgError:
                found = []
                self.note(_NO_WAY_ACROSS)
            if multiple and point.kind == "branch" and not found and not seed.auxiliary:
                self.note(_NOT_ACROSS)
            yield from found
        if len(seed.field.ranged) == 2 and multiple:
            self.note(_NO_CURVE)
        elif len(seed.field.ranged) == 2 and point.kind in self.most.keys() - {"border"}:
            frequency, along = point.facts.get("frequency", 0.0), seed.field.free[0]
            yield Seed(point.kind, seed.field.whole, point, frequency, found_along=along)

    def onward(self, branch: Branch) -> Iterator[Seed]:
        """The seeds that a branch leads to where it ends on a switch, or runs along one."""
        for end in (point for point in branch.points if "met" in point.facts):
            yield from borders.onward(branch.seed, end, self.problem)
            if len(branch.seed.field.ranged) == 2:
                yield from borders.curves(branch.seed, end)
        if branch.seed.kind == "border":
            yield from borders.lines_across(branch)

    def covers(self, seed: Seed) -> bool:
        """Whether the branch of this seed has been traced, or tried."""
        alike = (branch for branch in self.branches if branch.seed.family == seed.family)
        try:
            return any(self._passes_through(branch, seed) for branch in alike)
        except np.linalg.LinAlgError:  # tracing it will fail too, and say so
            return False

    def _passes_through(self, branch: Branch, seed: Seed) -> bool:
        points, field = branch.points or [branch.seed.point], seed.field
        nodes = offsets(field, seed.point, branch.places)
        if seed.kind not in Diagram.most:  # two curves of one kind may cross, at two frequencies
            frequencies = np.array([point.facts.get("frequency", 0.0) for point in points])
            largest = max(frequencies.max(), seed.frequency, 1e-300)
            apart = 0.1 * ((frequencies / largest) ** 2 - (seed.frequency / largest) ** 2)
            nodes = np.column_stack([nodes, apart])
        if np.linalg.norm(nodes, axis=1).min() < SAME_POINT:
            return True
        chords = np.diff(nodes, axis=0)
        shares, misses, lengths = polylines.nearest_to_origin(nodes[:-1], chords)
        for k in np.flatnonzero(misses < polylines.CLOSE * lengths):
            # Near is not enough: come down onto the branch, in the plane through the seed.
            problem = self.problem(seed)
            target, size = problem.start, problem.size
            chord, guess = np.zeros(len(target)), target.copy()
            chord[:size] = points[k + 1].u[:size] - points[k].u[:size]
            nearest = nodes[k] + shares[k] * chords[k]
            guess[:size] += nearest[:size] / problem.weights(target)[:size]
            row = chord * problem.weights(guess) ** 2
            guess -= chord * (row @ (guess - target)) / (row @ chord)
            if not (found := converged(problem, guess, chord)):
                return True
            x, p = found[0][: field.n] * field.scale, field.parameters_at(found[0][field.n : size])
            if np.linalg.norm(offsets(field, seed.point, (x, p))) < 10 * SAME_POINT:
                return True
        return False

    def shown(self) -> list[Branch]:
        """Whole, and in the model's own variables and parameters."""
        parts = ([b for b in self.of_kind(kind) if not b.seed.auxiliary] for kind in self.most)
        return [branch for alike in parts for branch in borders.joined(alike)]

    def special_points(self) -> list[tuple[int, Point]]:
        """Each special point once, with the first of the `shown` branches that it lies on."""
        found: list[tuple[int, Point]] = []
        shown, singular = self.shown(), ("branch", "fold")
        multiple = [p for b in shown for p in b.points if p.multiplicity > 1 and p.kind in singular]
        for number, branch in enumerate(shown):
            whole = branch.seed.field.whole
            beside = np.repeat(_BESIDE_MULTIPLE, [whole.n, len(whole.free)])
            reach = SAME_POINT * (100 if branch.seed.kind == CYCLE else 1)
            for point in (point for point in branch.points if point.kind):
                there = within(whole, point, multiple, beside) if point.kind in singular else []
                if there and point is not max(there, key=lambda other: other.multiplicity):
                    continue
                if not within(whole, point, [p for _, p in found if p.kind == point.kind], reach):
                    found.append((number, point))
        return found


def within(units: Field, point: Point, others: list[Point], reach: Floats | float) -> list[Point]:
    """Those of the others that are so near in each coordinate."""
    gaps = np.abs(offsets(units, point, places_of(others))) if others else ()
    return [other for other, gap in zip(others, gaps, strict=True) if (gap <= reach).all()]


def _not_on(branch: Branch, waiting: list[Seed]) -> list[Seed]:
    """Most seeds of equilibria lie on the cubics between a branch's nodes, and need no more."""
    alike = [seed for seed in waiting if seed.family == branch.seed.family]
    if branch.seed.kind != EQUILIBRIUM or len(branch.points) < 2 or not alike:
        return waiting
    nodes, tangents = (np.array([getattr(p, k) for p in branch.points]) for k in ("u", "tangent"))
    places = np.array([seed.field.place(seed.point.state, seed.point.parameters) for seed in alike])
    misses = polylines.off_cubics(places, nodes, tangents) / (1 + np.abs(places))
    on = {id(alike[k]) for k in np.flatnonzero(np.linalg.norm(misses, axis=1) < SAME_POINT)}
    return [seed for seed in waiting if id(seed) not in on]
