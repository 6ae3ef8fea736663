"""The whole diagram: branches are traced in waves, and each wave's special points seed the next."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import crossings, cycles, seeds
from sweep.dynamics.continuation.arclength import Point, converged
from sweep.dynamics.continuation.equilibria import is_upright
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CURVES, CYCLE, CYCLE_CURVES, EQUILIBRIUM, Branch, Seed
from sweep.dynamics.roots.normal_form import Forms
from sweep.numerics import polylines

MOST = {EQUILIBRIUM: 200, CYCLE: 24} | dict.fromkeys(CURVES, 40) | dict.fromkeys(CYCLE_CURVES, 6)
"""Branches of each kind, so that the work is bounded."""

_UNSOUND = {
    True: "Some cycles are too unstable for their smaller multipliers to be known.",
    False: "Some cycles change too abruptly for their multipliers to be known well.",
}
_MULTIPLE = {
    "hopf": "The cycles born at a multiple Hopf point were not followed.",
    "cycle_branch": "The cycles that leave a multiple branch point of cycles were not followed.",
    "period_doubling": "The cycles that leave a multiple period doubling were not followed.",
}
_LONG_CYCLES = "Simulation also found cycles of many loops. To follow them, raise `doublings`."
_NOT_ACROSS = "No branch was found to leave a multiple branch point within the bounds."
_NO_WAY_ACROSS = "At a degenerate branch point, no direction was found for the other branch."
_NO_CURVE = "A multiple crossing was not followed in the second parameter."
_BESIDE_MULTIPLE = (2e-2, 1e-4)  # in state and parameter: what other branches make of such a point
_SAME_POINT = 1e-6
_SAME_END = 2e-3  # between the last cycle of a branch and the point that it is closing in on

Task = Callable[[Seed], Branch]


@dataclass
class Diagram:
    parameters: int  # how many have a range
    with_cycles: bool
    cycle_curves: bool
    doublings: int
    max_steps: int
    # Applies a function to each seed, perhaps side by side, and keeps their order.
    each: Callable[[Task, list[Seed]], list[Branch]]
    forms: Callable[[], Forms]  # compiled only if there is a Hopf curve
    branches: list[Branch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def explore(self, waiting: list[Seed]) -> None:
        """Trace each seed that lies on no known branch. Independent ones run side by side."""
        while waiting:
            wave: dict[tuple[object, ...], Seed] = {}
            later = []
            for seed in waiting:
                key = seed.family
                if key in wave:
                    later.append(seed)
                elif not self.covers(seed) and self._has_room(seed):
                    wave[key] = seed
            if not wave:
                return
            forms = self.forms() if any(seed.kind == "hopf" for seed in wave.values()) else None
            task = functools.partial(seeds.grow, forms=forms, max_steps=self.max_steps)
            quick_last = sorted(wave.values(), key=lambda seed: seed.kind == EQUILIBRIUM)
            for branch in self.each(task, quick_last):
                if branch.seed.kind == CYCLE and not self._is_wanted(branch):
                    continue
                self._drop_parts_of(branch)
                self.branches.append(branch)
                later = [*_not_on(branch, later), *self._offspring(branch)]
                self._note_line(branch)
                for point in branch.points:
                    if (
                        np.isnan(point.tests.get("one", 0))
                        and not point.facts["lingers"]
                        and len(point.spectrum)
                    ):
                        self.note(
                            f"{_UNSOUND[point.unstable > 0]} No bifurcation was looked for there."
                        )
            waiting = later

    def _is_wanted(self, traced: Branch) -> bool:
        """Cycles from different branches run side by side, and may prove to be the same.

        And a cycle that simulation finds may lie between a known branch's origin and first node.
        """
        seed, inner = traced.seed, traced.points[1:-1]
        if not seed.point.kind and inner:
            whole = (b for b in self.branches if b.seed.kind == CYCLE and b.seed.point.kind)
            for other in (b for b in whole if not b.endings[1].startswith("FAILED")):
                middle = inner[len(inner) // 2]
                if _joins(traced, other.seed) and crossings.is_known([other], seed.field, middle):
                    return False
        return not self.covers(seed) and self._has_room(seed)

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _drop_parts_of(self, curve: Branch) -> None:
        """A seed beyond the end of a known curve gives that curve again, and more of it."""
        for k, part in enumerate(self.branches if curve.seed.kind in CYCLE_CURVES else ()):
            alike = part.seed.kind == curve.seed.kind and part.points
            if alike and all(crossings.curve_passes(curve, point) for point in part.points):
                self.branches[k] = Branch(dataclasses.replace(part.seed, scout=True), [], ("", ""))

    def _note_line(self, branch: Branch) -> None:
        seed, inner = branch.seed, branch.points[1:-1]  # at its ends it meets other branches
        if seed.kind == EQUILIBRIUM and not seed.scout and len(inner) > 1 and is_upright(*inner):
            along = seed.field.ranged[0]
            name, value = seed.field.box.model.parameters[along], inner[0].parameters[along]
            self.note(
                f"At {name} = {value:.10g} a branch stands upright: it is a whole line of "
                "equilibria. Only Hopf points were looked for along it."
            )

    def _has_room(self, seed: Seed) -> bool:
        alike = [b for b in self.branches if (b.seed.kind, b.seed.scout) == (seed.kind, seed.scout)]
        if seed.kind == CYCLE:
            alike = [b for b in alike if crossings.same_line(b.seed.field, seed.field)]
        note = (
            f"FAILED: there are more than {MOST[seed.kind]} branches of the kind '{seed.kind}'. "
            "The rest were left out. Narrow the ranges to see them."
        )
        if len(alike) >= MOST[seed.kind]:
            self.note(note)
        return len(alike) < MOST[seed.kind]

    def _offspring(self, branch: Branch) -> Iterator[Seed]:
        seed, two = branch.seed, self.parameters == 2
        plane = seed.field.freeing(0, 1) if two else seed.field
        for point in (point for point in branch.points if point.kind):
            frequency, other = (
                point.facts.get(name, 0.0) for name in ("frequency", "other_frequency")
            )
            if point.multiplicity > 1 and "invader" not in point.facts:
                yield from self._beyond_multiple(branch, point)
            elif seed.kind == EQUILIBRIUM:
                if point.kind == "branch" and "direction" not in point.facts:
                    yield from self._across(branch, point)
                if two:
                    yield Seed(point.kind, plane, point, frequency, found_along=seed.field.free[0])
                if point.kind == "hopf" and self.with_cycles and (seed.cycles or not seed.scout):
                    yield Seed(CYCLE, seed.field, point, group=len(self.branches), scout=seed.scout)
            elif seed.kind == CYCLE:
                child = dataclasses.replace(seed, point=point, group=len(self.branches))
                # Where a symmetry breaks, the equations of a cycle are singular.
                regular = point.kind != "cycle_branch" or "invader" in point.facts
                if two and self.cycle_curves and point.kind in CYCLE_CURVES and regular:
                    yield Seed(point.kind, plane, point, found_along=seed.field.free[0])
                if point.kind == "period_doubling" and seed.doublings < self.doublings:
                    yield dataclasses.replace(child, side=1, doublings=seed.doublings + 1)
                if point.kind == "cycle_branch" and "on_face" not in point.facts:
                    for side in (1,) if "invader" in point.facts else (1, -1):
                        yield dataclasses.replace(child, side=side)
            elif point.kind == "double_hopf" or (
                point.kind in ("bogdanov_takens", "zero_hopf") and seed.kind == "fold"
            ):
                yield Seed("hopf", plane, point, other)
            elif point.kind in ("bogdanov_takens", "zero_hopf") and not _is_on_face(plane, point):
                yield Seed("fold", plane, point)

    def _across(self, branch: Branch, point: Point) -> list[Seed]:
        try:
            return seeds.across(branch, point)
        except np.linalg.LinAlgError:
            self.note(_NO_WAY_ACROSS)
            return []

    def _beyond_multiple(self, branch: Branch, point: Point) -> list[Seed]:
        """What can be followed from a multiple crossing. The notes say what cannot."""
        found = self._across(branch, point) if point.kind in ("branch", "fold") else []
        if not branch.seed.scout:
            if point.kind == "branch" and not found:
                self.note(_NOT_ACROSS)
            if point.kind in _MULTIPLE and self.with_cycles:
                self.note(_MULTIPLE[point.kind])
        if self.parameters == 2 and branch.seed.kind == EQUILIBRIUM:
            self.note(_NO_CURVE)
        return found

    def covers(self, seed: Seed) -> bool:
        """Whether the branch of this seed has been traced, or tried."""
        if seed.kind == CYCLE:
            return self._covers_cycle(seed)
        if seed.kind in CYCLE_CURVES:
            curves = (branch for branch in self.branches if branch.seed.kind == seed.kind)
            return any(crossings.curve_passes(curve, seed.point) for curve in curves)
        alike = (branch for branch in self.branches if branch.seed.family == seed.family)
        try:
            return any(self._passes_through(branch, seed) for branch in alike)
        except np.linalg.LinAlgError:  # tracing it will fail too, and say so
            return False

    def _covers_cycle(self, seed: Seed) -> bool:
        line, point = seed.field, seed.point
        if point.kind:
            alike = (b for b in self.branches if b.seed.kind == CYCLE and b.points)
            return any(_joins(b, seed) for b in alike if crossings.same_line(b.seed.field, line))
        if crossings.is_known(self.branches, line, point):
            return True
        known = [
            a.facts["period"]
            for a, _, _ in crossings.passing(self.branches, line, point.parameters)
        ]
        if long := point.facts["period"] > 1.5 * 2**self.doublings * min(known, default=np.inf):
            self.note(_LONG_CYCLES)
        return bool(long)

    def _passes_through(self, branch: Branch, seed: Seed) -> bool:
        points, field = branch.points or [branch.seed.point], seed.field
        offsets = _from_point(field, seed.point, *branch.places)
        if seed.kind == "hopf":  # two Hopf curves cross at a double Hopf point
            frequencies = np.array([point.facts.get("frequency", 0.0) for point in points])
            largest = max(frequencies.max(), seed.frequency, 1e-300)
            offsets = np.column_stack(
                [offsets, 0.1 * (frequencies**2 - seed.frequency**2) / largest**2]
            )
        if np.linalg.norm(offsets, axis=1).min() < _SAME_POINT:
            return True
        chords = np.diff(offsets, axis=0)
        lengths = np.linalg.norm(chords, axis=1) + 1e-300
        shares = -np.einsum("si,si->s", offsets[:-1], chords) / lengths**2
        shares = np.clip(shares, 0, 1)
        misses = np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1) / lengths
        if not (misses < 0.1).any():
            return False
        problem, target = seeds.steady_problem(seed, self.forms() if seed.kind == "hopf" else None)
        size = field.n + len(field.free)
        for k in np.flatnonzero(misses < 0.1):
            # Near is not enough: come down onto the branch, in the plane through the seed.
            a, b = points[k].u[:size], points[k + 1].u[:size]
            chord, guess = np.zeros(len(target)), target.copy()
            chord[:size] = b - a
            guess[:size] += (offsets[k] + shares[k] * chords[k])[:size] / problem.weights(target)[
                :size
            ]
            row = chord * problem.weights(guess) ** 2
            guess -= chord * (row @ (guess - target)) / (row @ chord)
            if not (found := converged(problem, guess, chord)):
                return True
            x, p = found[0][: field.n] * field.scale, field.parameters_at(found[0][field.n : size])
            if np.linalg.norm(_from_point(field, seed.point, x[None], p[None])) < 10 * _SAME_POINT:
                return True
        return False

    def shown(self) -> list[Branch]:
        """The branches of the result: equilibria, then cycles, then curves."""
        order = [EQUILIBRIUM, CYCLE, *CURVES, *CYCLE_CURVES]
        return sorted(
            (b for b in self.branches if not b.seed.scout), key=lambda b: order.index(b.seed.kind)
        )

    def special_points(self) -> list[tuple[int, Point]]:
        """Each special point once, with the first of the `shown` branches that it lies on."""
        found: list[tuple[int, Point]] = []
        shown = self.shown()
        multiple = [
            p
            for b in shown
            for p in b.points
            if p.multiplicity > 1 and p.kind in ("branch", "fold")
        ]
        for number, branch in enumerate(shown):
            whole = branch.seed.field.freeing(*range(self.parameters))
            for point in (point for point in branch.points if point.kind):
                if multiple and point.kind in ("branch", "fold"):
                    offsets, n = np.abs(_offsets(whole, multiple, point)), whole.n
                    beside = (offsets[:, :n].max(axis=1) < _BESIDE_MULTIPLE[0]) & (
                        offsets[:, n:].max(axis=1) < _BESIDE_MULTIPLE[1]
                    )
                    there = [other for other, near in zip(multiple, beside, strict=True) if near]
                    if there and point is not max(there, key=lambda other: other.multiplicity):
                        continue
                alike = [other for _, other in found if other.kind == point.kind]
                if point.kind == "bogdanov_takens":
                    alike += [p for b in shown for p in b.points if p.kind == "fold_branch"]
                reach = _SAME_POINT * (100 if branch.seed.kind == CYCLE else 1)
                if not alike or np.abs(_offsets(whole, alike, point)).max(axis=1).min() > reach:
                    found.append((number, point))
        return found


def _not_on(branch: Branch, waiting: list[Seed]) -> list[Seed]:
    """Most seeds of equilibria lie on the cubics between a branch's nodes, and need no more."""
    alike = [seed for seed in waiting if seed.family == branch.seed.family]
    if branch.seed.kind != EQUILIBRIUM or len(branch.points) < 2 or not alike:
        return waiting
    nodes, tangents = (np.array([getattr(p, k) for p in branch.points]) for k in ("u", "tangent"))
    places = np.array([seed.field.place(seed.point.state, seed.point.parameters) for seed in alike])
    misses = polylines.off_cubics(places, nodes, tangents) / (1 + np.abs(places))
    on = {
        id(s) for s, miss in zip(alike, misses, strict=True) if np.linalg.norm(miss) < _SAME_POINT
    }
    return [seed for seed in waiting if id(seed) not in on]


def _is_on_face(plane: Field, point: Point) -> bool:
    return bool((plane.invariant & (point.state == 0)).any())


def _offsets(units: Field, points: list[Point], target: Point) -> Floats:
    return _from_point(units, target, *seeds.places_of(points))


def _from_point(units: Field, target: Point, states: Floats, parameters: Floats) -> Floats:
    """From ``target`` to each place, in the units of arclength."""
    away = -units.offset(target.facts.get("maximum", target.state), states)
    return np.hstack([away, units.shares(parameters) - units.shares(target.parameters)])


def _joins(branch: Branch, seed: Seed) -> bool:
    """Whether a branch of cycles ends at the point that a seed starts from."""
    wanted = {"hopf": cycles.HOPF}.get(
        seed.point.kind, cycles.FACE if "invader" in seed.point.facts else cycles.JOINED
    )
    if seed.point.kind == "cycle_branch" and seed.side < 0 < branch.seed.side:
        return False
    ends = zip(branch.endings, (branch.points[0], branch.points[-1]), strict=True)
    return any(_meets(last, seed, wanted) for ending, last in ends if ending == wanted)


def _meets(last: Point, seed: Seed, wanted: str) -> bool:
    period = seed.point.facts.get("period") or 2 * np.pi / seed.point.facts["frequency"]
    ratio = last.facts["period"] / period / (1 + (seed.point.kind == "period_doubling"))
    offset = np.abs(_offsets(seed.field, [last], seed.point))[0]
    slack = 10 if wanted == cycles.JOINED else 1  # there the last step has passed the point
    return bool(
        abs(ratio - 1) < 0.02 * slack
        and offset[-1] < _SAME_END * slack
        and offset.max() < 0.03 * slack
    )
