"""Where a branch begins, how it is traced from there, and which further branches it leads to."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import (
    CLOSED,
    Point,
    Problem,
    branching_direction,
    correct,
    trace,
)
from sweep.dynamics.continuation.curves import BorderCurve, BranchCurve, FoldCurve, VanishingCurve
from sweep.dynamics.continuation.equilibria import EquilibriumBranch, Steady
from sweep.dynamics.continuation.field import Field

EQUILIBRIUM, CYCLE = "equilibrium", "cycle"
NOT_STARTED = "FAILED: no first point was found beside the point that it starts from"

_SIDESTEPS = (1e-3, 1e-4, 1e-2)  # onto the other branch through a branch point
_WIDE_SIDESTEPS = (3e-2, 1e-1, 1e-2)  # around a multiple one, only high orders tell them apart
_DIRECTIONS = 8
_AUXILIARY_STEP = 2.5  # times the usual


@dataclass(frozen=True)
class Seed:
    kind: str  # EQUILIBRIUM, CYCLE, or the kind of special point whose curve it is
    field: Field
    point: Point  # on the branch; for cycles, the special point that the branch leaves
    frequency: float = 0.0  # of a Hopf curve
    side: int = 1
    doublings: int = 0
    group: int = 0  # of cycles: the number of the branch that they leave
    found_along: int = 0  # for a curve: the range along which its point was found
    auxiliary: bool = False  # traced only to find curves that the main branches miss
    cycles: bool = False  # it leads on to cycles even if it is auxiliary
    switch: int = -1  # of a border curve

    @functools.cached_property
    def family(self) -> tuple[object, ...]:
        """Equal for seeds that may lie on one branch."""
        field, face = self.field, b""
        if self.kind == EQUILIBRIUM:
            face = field.absent(field.place(self.point.state, self.point.parameters)).tobytes()
        held = field.parameters.tobytes() if self.kind in (EQUILIBRIUM, CYCLE) else b""
        piece = field.sides.tobytes(), field.on, self.switch
        return self.kind, field.free, held, face, self.group, piece


@dataclass(frozen=True)
class Branch:
    seed: Seed
    points: list[Point]
    endings: tuple[str, str]  # why it ends at its first point, and at its last

    @functools.cached_property
    def places(self) -> tuple[Floats, Floats]:
        """Those of its points, or else of its seed."""
        return places_of(self.points or [self.seed.point])


def places_of(points: list[Point]) -> tuple[Floats, Floats]:
    """The states and the parameters, a row for each point. A cycle stands as its maximum."""
    states = np.array([point.facts.get("maximum", point.state) for point in points])
    return states, np.array([point.parameters for point in points])


def offsets(units: Field, origin: Point, places: tuple[Floats, Floats]) -> Floats:
    return units.offsets(origin.facts.get("maximum", origin.state), origin.parameters, *places)


def steady_problem(seed: Seed) -> Steady:
    """That of a branch of equilibria, or of a curve of its folds, branch points or borders."""
    field, point = seed.field, seed.point
    place = field.place(point.state, point.parameters)
    if seed.kind == "border":
        return BorderCurve(field, place, seed.switch)
    if seed.kind != "branch":
        return (FoldCurve if seed.kind == "fold" else EquilibriumBranch)(field, place)
    if "direction" in point.facts:
        return VanishingCurve(field, place, point.facts["direction"])
    return BranchCurve(field, place, seed.found_along)


def grow(seed: Seed, max_steps: int, pose: Callable[[Seed], Steady] = steady_problem) -> Branch:
    problem = pose(seed)
    problem.max_step *= _AUXILIARY_STEP if seed.auxiliary else 1
    branch = both_ways(seed, problem, problem.first_point(), max_steps)
    points, (first, last) = branch.points[::-1], branch.endings
    first = problem.met(points, first) if points else first
    points.reverse()
    return Branch(seed, points, (first, problem.met(points, last) if points else last))


def guarded(grow: Callable[[Seed], Branch], seed: Seed) -> Branch:
    """A failure ends this branch alone."""
    try:
        return grow(seed)
    except np.linalg.LinAlgError as error:
        return Branch(seed, [], (f"FAILED: its linear algebra broke down ({error})",) * 2)


def both_ways(seed: Seed, problem: Problem, start: Point | None, max_steps: int) -> Branch:
    if start is None:
        return Branch(seed, [], (NOT_STARTED,) * 2)
    backward = copy.copy(problem)  # tracing adapts a problem to where it has come
    ahead, end = trace(problem, start, max_steps)
    if end == CLOSED:
        return Branch(seed, ahead, (CLOSED, CLOSED))
    behind, beginning = trace(backward, backward.examine(start.u, -start.tangent), max_steps)
    return Branch(seed, behind[:0:-1] + ahead, (beginning, end))


def snapped(field: Field, point: Point) -> Floats:
    """Its state, with exact zeros on a face."""
    return np.where(np.abs(point.u[: field.n]) < 1e-12, 0.0, point.state)


def is_equilibrium(field: Field, x: Floats, p: Floats) -> bool:
    """Whether a zero of the field is one of the model, within the bounds."""
    return field.holds(x, p) and switches.holds(field, x, p)


def across(branch: Branch, point: Point) -> list[Seed]:
    """Seeds on the other branches of equilibria through a branch point.

    At a multiple one they leave in a few directions of a plane or more, so many are tried.
    """
    field, multiple, seeds = branch.seed.field, point.multiplicity > 1, []
    problem, steps = EquilibriumBranch(field, point.u), _WIDE_SIDESTEPS if multiple else _SIDESTEPS
    problem.absent = problem.absent[:0]  # the other branch may leave the face
    for attempt in range(_DIRECTIONS * point.multiplicity if multiple else 1):
        way = branching_direction(problem, point.u, point.tangent, attempt)
        for side in (1, -1):
            attempts = (correct(problem, point.u + side * step * way, way) for step in steps)
            if found := next(filter(None, attempts), None):
                state = snapped(field, found)
                zero = field, state, found.parameters
                real = (state >= 0)[field.box.low == 0].all() and is_equilibrium(*zero)
                if real and not switches.is_on_kink(*zero):
                    seeds.append(replace(branch.seed, point=Point.bare(state, found.parameters)))
    return seeds
