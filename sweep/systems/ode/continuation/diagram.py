"""The diagram of a flow, which also has Hopf curves, cycles, and the curves of cycles."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.dynamics.continuation import borders
from sweep.dynamics.continuation.arclength import SAME_POINT, Point, correct
from sweep.dynamics.continuation.diagram import Diagram, Task, within
from sweep.dynamics.continuation.equilibria import FACE, Steady
from sweep.dynamics.continuation.seeds import CYCLE, EQUILIBRIUM, Branch, Seed, offsets, places_of
from sweep.systems.ode.continuation import births, crossings, cycles, seeds
from sweep.systems.ode.continuation.seeds import CYCLE_CURVES
from sweep.systems.ode.normal_form import Forms

_UNSOUND = {
    True: "Some cycles are too unstable for their smaller multipliers to be known.",
    False: "Some cycles change too abruptly for their multipliers to be known well.",
}
_ROUGH = "Some cycles lie within a kink of the field, where they have no multipliers."
_MULTIPLE = {
    "hopf": "The cycles born at a multiple Hopf point were not followed.",
    "cycle_branch": "The cycles that leave a multiple branch point of cycles were not followed.",
    "period_doubling": "The cycles that leave a multiple period doubling were not followed.",
}
_LONG_CYCLES = "Simulation also found cycles of many loops. To follow them, raise `doublings`."
_SAME_END = 2e-3  # between the last cycle of a branch and the point that it is closing in on


@dataclass(kw_only=True)
class FlowDiagram(Diagram):
    most = {EQUILIBRIUM: 200, CYCLE: 24, "fold": 40, "hopf": 40, "branch": 40}
    most |= {"border": 40, "two_fold": 40}
    most |= dict.fromkeys(CYCLE_CURVES, 6)

    with_cycles: bool
    cycle_curves: bool
    doublings: int
    forms: Callable[[], Forms]  # compiled only if there is a Hopf curve

    def problem(self, seed: Seed) -> Steady:
        return seeds.steady_problem(seed, self.forms() if seed.kind == "hopf" else None)

    def task(self, wave: list[Seed]) -> Task:
        forms = self.forms() if any(seed.kind == "hopf" for seed in wave) else None
        return functools.partial(seeds.grow, forms=forms, max_steps=self.max_steps)

    def add(self, branch: Branch) -> bool:
        if branch.seed.kind == CYCLE and not self._is_wanted(branch):
            return False
        # A seed beyond the end of a known curve gives that curve again, and more of it.
        for k, part in enumerate(self.branches if branch.seed.kind in CYCLE_CURVES else ()):
            alike = part.seed.kind == branch.seed.kind and part.points
            if alike and all(crossings.curve_passes(branch, point) for point in part.points):
                self.branches[k] = Branch(replace(part.seed, auxiliary=True), [], ("", ""))
        for point in (point for point in branch.points if len(point.spectrum)):
            unknown = np.isnan(point.tests.get("one", 0)) and len(point.facts["orbit"].signs) > 1
            if unknown and not point.facts["lingers"]:
                why = _ROUGH if point.facts["within"] else _UNSOUND[point.unstable > 0]
                self.note(f"{why} No bifurcation was looked for there.")
        return super().add(branch)

    def _is_wanted(self, traced: Branch) -> bool:
        """Cycles from different branches run side by side, and may prove to be the same.

        And a cycle that simulation finds may lie between a known branch's origin and first node.
        """
        seed, inner = traced.seed, traced.points[1:-1]
        for other in self.of_kind(CYCLE) if inner and not seed.point.kind else ():
            whole = other.seed.point.kind and not other.endings[1].startswith("FAILED")
            joins = whole and _joins(traced, other.seed)
            if joins and crossings.is_known([other], seed.field, inner[len(inner) // 2]):
                return False
        return not self.covers(seed) and self.has_room(seed)

    def offspring(self, branch: Branch, point: Point) -> Iterator[Seed]:
        seed, kind, plane = branch.seed, point.kind, branch.seed.field.whole
        child = replace(seed, point=point, group=len(self.branches))
        invaded = "invader" in point.facts
        multiple = point.multiplicity > 1 and not invaded
        if multiple and kind in _MULTIPLE and self.with_cycles and not seed.auxiliary:
            self.note(_MULTIPLE[kind])
        yield from super().offspring(branch, point)
        if multiple:
            return
        if seed.kind == EQUILIBRIUM:
            wanted = self.with_cycles and (seed.cycles or not seed.auxiliary)
            if kind == "hopf" and wanted:
                line, point = seed.field.written, borders.as_written(seed.field, point)
                yield replace(child, kind=CYCLE, field=line, point=point, cycles=False)
            if kind == "border" and wanted and seed.field.on is None:
                line = seed.field.written
                for cycle in _born_at_border(branch, point):
                    yield replace(child, kind=CYCLE, field=line, point=cycle, cycles=False)
        elif seed.kind == CYCLE:
            # Where a symmetry breaks, the equations of a cycle are singular.
            if len(plane.free) == 2 and self.cycle_curves and (kind != "cycle_branch" or invaded):
                yield Seed(kind, plane, point, found_along=seed.field.free[0])
            if kind == "period_doubling" and seed.doublings < self.doublings:
                yield replace(child, side=1, doublings=seed.doublings + 1)
            if kind == "cycle_branch" and "on_face" not in point.facts:
                yield from (replace(child, side=side) for side in ((1,) if invaded else (1, -1)))
        elif kind in ("double_hopf", "bogdanov_takens", "zero_hopf"):
            if kind == "double_hopf" or seed.kind == "fold":
                yield Seed("hopf", plane, point, point.facts.get("other_frequency", 0.0))
            elif not plane.steady.absent(point.state).any():
                yield Seed("fold", plane, point)

    def covers(self, seed: Seed) -> bool:
        line, point, alike = seed.field, seed.point, self.of_kind(seed.kind)
        if seed.kind == "infinite_period" and self._is_at_border(seed):
            return True
        if seed.kind in CYCLE_CURVES:
            return any(crossings.curve_passes(curve, point) for curve in alike)
        if seed.kind != CYCLE:
            return super().covers(seed)
        if point.kind:
            on_line = (b for b in alike if b.points and b.seed.field.is_same_line(line))
            return any(_joins(branch, seed) for branch in on_line)
        if crossings.is_known(alike, line, point):
            return True
        known = [a.facts["period"] for a, _, _ in crossings.passing(alike, line, point.parameters)]
        if long := point.facts["period"] > 1.5 * 2**self.doublings * min(known, default=np.inf):
            self.note(_LONG_CYCLES)
        return bool(long)

    def _is_at_border(self, seed: Seed) -> bool:
        """Whether a cycle stops at an equilibrium that meets a switch: that has its own curve."""
        plane, met = seed.field, (p for b in self.of_kind(EQUILIBRIUM) for p in b.points)
        places = [plane.shares(point.parameters) for point in met if point.kind == "border"]
        own = plane.shares(seed.point.parameters)
        return any(np.abs(place - own).max() < 10 * SAME_POINT for place in places)

    def special_points(self) -> list[tuple[int, Point]]:
        """A Hopf curve that ends where a branch crosses a fold has no Bogdanov-Takens point."""
        found = super().special_points()
        crossed = [point for _, point in found if point.kind == "fold_branch"]
        return [
            (number, point)
            for number, point in found
            if point.kind != "bogdanov_takens"
            or not within(self.branches[0].seed.field.written.whole, point, crossed, SAME_POINT)
        ]


def _born_at_border(branch: Branch, border: Point) -> Iterator[Point]:
    """Around the equilibrium a little way from it, if that is a focus."""
    field, problem = branch.seed.field, seeds.steady_problem(branch.seed, None)
    inner = branch.points[1 if border is branch.points[0] else -2] if branch.points[1:] else border
    way = border.tangent * np.sign(border.tangent @ (inner.u - border.u))
    focus = correct(problem, border.u + cycles.SMALL * way, way)
    if focus and min(focus.margins.values()) > 0 and (focus.spectrum.imag > 0).any():
        yield from births.at_border(field.written, borders.as_written(field, focus))


def _joins(branch: Branch, seed: Seed) -> bool:
    """Whether a branch of cycles ends at the point that a seed starts from."""
    point, kind = seed.point, seed.point.kind
    if kind == "cycle_branch" and seed.side < 0 < branch.seed.side:
        return False
    wanted = cycles.HOPF if kind == "hopf" else FACE if "invader" in point.facts else cycles.JOINED
    slack = 10 if wanted == cycles.JOINED else 1  # there the last step has passed the point
    for ending, last in zip(branch.endings, (branch.points[0], branch.points[-1]), strict=True):
        period = point.facts.get("period") or 2 * np.pi / point.facts["frequency"]
        ratio = last.facts["period"] / period / (1 + (kind == "period_doubling"))
        [offset] = np.abs(offsets(seed.field, point, places_of([last]))) / slack
        near = abs(ratio - 1) < 0.02 * slack and offset[-1] < _SAME_END and offset.max() < 0.03
        if ending.replace(cycles.BORDER, cycles.HOPF) == wanted and near:
            return True
    return False
