"""Where a branch begins, how it is traced from there, and which further branches it leads to."""

import copy
import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import arclength, collocation, cycles
from sweep.dynamics.continuation.arclength import (
    CLOSED,
    Point,
    Problem,
    branching_direction,
    correct,
)
from sweep.dynamics.continuation.connections import Connection
from sweep.dynamics.continuation.curves import (
    BranchCurve,
    Curve,
    FoldCurve,
    HopfCurve,
    VanishingCurve,
)
from sweep.dynamics.continuation.cycle_curves import InvasionCurve, MultiplierCurve, PlaneCurve
from sweep.dynamics.continuation.cycles import CycleBranch
from sweep.dynamics.continuation.equilibria import EquilibriumBranch
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.periodic import Orbit
from sweep.dynamics.roots.normal_form import Forms, critical_vectors

EQUILIBRIUM, CYCLE = "equilibrium", "cycle"
CURVES = ("fold", "hopf", "branch")
CYCLE_CURVES = ("cycle_fold", "period_doubling", "torus", "infinite_period", "cycle_branch")
NOT_STARTED = "FAILED: no first point was found beside the point that it starts from"

_FIRST_INTERVALS = 20
_SIDESTEPS = (1e-3, 1e-4, 1e-2)  # onto the other branch through a branch point
_WIDE_SIDESTEPS = (
    3e-2,
    1e-1,
    1e-2,
)  # around a multiple one, only high orders tell the branches apart
_DIRECTIONS = 8
_CYCLE_SIDESTEPS = (4e-3, 1e-3, 2e-4)
_OFF_TAKENS = 1e-4  # the frequency, in the model's rates, at which a Hopf curve is picked up


@dataclass(frozen=True)
class Seed:
    kind: str  # EQUILIBRIUM, CYCLE, or one of CURVES and CYCLE_CURVES
    field: Field
    point: Point  # on the branch; for cycles, the special point that the branch leaves
    frequency: float = 0.0  # of a Hopf curve
    side: int = 1
    doublings: int = 0
    group: int = 0  # of cycles: the number of the branch that they leave
    found_along: int = 0  # for a curve: the range along which its point was found
    scout: bool = False  # traced only to find curves that the main branches miss
    cycles: bool = False  # even as a scout, it leads on to cycles

    @functools.cached_property
    def family(self) -> tuple[object, ...]:
        """Equal for seeds that may lie on one branch."""
        field, face = self.field, b""
        if self.kind == EQUILIBRIUM:
            face = field.absent(field.place(self.point.state, self.point.parameters)).tobytes()
        held = field.parameters.tobytes() if self.kind in (EQUILIBRIUM, CYCLE) else b""
        return self.kind, field.free, held, face, self.group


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
    """The states and the parameters, a line for each point. A cycle stands as its maximum."""
    states = np.array([point.facts.get("maximum", point.state) for point in points])
    return states, np.array([point.parameters for point in points])


def bare_point(field: Field, state: Floats, parameters: Floats) -> Point:
    return Point(field.place(state, parameters), np.zeros(0), parameters, state, np.zeros(0), 0)


def steady_problem(seed: Seed, forms: Forms | None) -> tuple[Problem, Floats]:
    """The problem of a branch or curve of equilibria, and its unknowns at the seed."""
    place = seed.field.place(seed.point.state, seed.point.parameters)
    if seed.kind == EQUILIBRIUM:
        problem = EquilibriumBranch(seed.field, place)
        problem.max_step *= 2.5 if seed.scout else 1
        return problem, place
    curve: Curve
    if seed.kind == "hopf":
        assert forms
        curve = HopfCurve(seed.field, place, forms)
    elif seed.kind == "fold":
        curve = FoldCurve(seed.field, place)
    elif "direction" in seed.point.facts:
        curve = VanishingCurve(seed.field, place, seed.point.facts["direction"])
    else:
        curve = BranchCurve(seed.field, place, seed.found_along)
    return curve, curve.start(place, seed.frequency)


def grow(seed: Seed, forms: Forms | None, max_steps: int) -> Branch:
    """Trace the branch of a seed. A failure ends this branch alone."""
    try:
        if seed.kind in (EQUILIBRIUM, *CURVES):
            return _steady(seed, forms, max_steps)
        branch = (_cycles if seed.kind == CYCLE else _cycle_curve)(seed, max_steps)
    except np.linalg.LinAlgError as error:
        return Branch(seed, [], (f"FAILED: its linear algebra broke down ({error})",) * 2)
    # The rest of these is in each point's orbit and heading, and is most of a diagram's memory.
    slim = [dataclasses.replace(p, u=p.u[-2:], tangent=p.tangent[-2:]) for p in branch.points]
    return dataclasses.replace(branch, points=slim)


def _steady(seed: Seed, forms: Forms | None, max_steps: int) -> Branch:
    problem, u = steady_problem(seed, forms)
    weights = problem.weights(u)
    noise = np.random.default_rng(0).normal(size=len(u))
    tangent = problem.linearise(u)[1](noise * weights, np.eye(len(u))[:, -1:])[:, 0]
    tangent *= np.copysign(1 / np.linalg.norm(tangent * weights), tangent[seed.field.n])
    if isinstance(problem, HopfCurve) and not seed.frequency:  # from a Bogdanov-Takens point
        u = u + tangent * np.clip(_OFF_TAKENS**2 / tangent[-1], -1e-4, 1e-4)
    found = correct(problem, u, tangent)
    if found is None:
        return Branch(seed, [], (NOT_STARTED,) * 2)
    return _both_ways(seed, problem, found, max_steps)


def _both_ways(seed: Seed, problem: Problem, start: Point, max_steps: int) -> Branch:
    backward = copy.copy(problem)  # tracing adapts a problem to where it has come
    ahead, end = arclength.trace(problem, start, max_steps)
    if end == CLOSED:
        return Branch(seed, ahead, (CLOSED, CLOSED))
    turned = backward.examine(start.u, -start.tangent)
    behind, beginning = arclength.trace(backward, turned, max_steps)
    return Branch(seed, behind[:0:-1] + ahead, (beginning, end))


def _cycle_curve(seed: Seed, max_steps: int) -> Branch:
    """It crosses the line on which it was found, so the other parameter leads along it."""
    plane, origin = seed.field, seed.point
    orbit = dataclasses.replace(origin.facts["orbit"], q=plane.shares(origin.parameters))
    u = np.append(orbit.profile, [0.0, *orbit.q])
    stretch, *free = np.eye(3, len(u), len(u) - 3)
    problem: PlaneCurve
    if seed.kind == "infinite_period":
        problem = Connection(plane, orbit, origin.facts["heading"])
        problem.pin(stretch, u)
    elif seed.kind == "cycle_branch":
        problem = InvasionCurve(plane, orbit, origin.facts["invader"])
    else:
        problem = MultiplierCurve(plane, orbit, seed.kind)
    if found := correct(problem, u, free[1 - seed.found_along]):
        return _both_ways(seed, problem, found, max_steps)
    return Branch(seed, [], (NOT_STARTED,) * 2)


def _sighted(seed: Seed, max_steps: int) -> Branch:
    """From a cycle that simulation has found."""
    orbit = seed.point.facts["orbit"]
    problem, u = CycleBranch(seed.field, orbit), np.append(orbit.profile, [0.0, *orbit.q])
    found = correct(problem, u, np.eye(1, len(u), len(u) - 1)[0])
    if found and found.kinks is not None and (found.kinks.prod(axis=0) < 0).any():
        return Branch(seed, [], (arclength.KINK,) * 2)
    if found:  # once more, on a mesh that also resolves the multipliers
        start = problem.rebased(found)
        found = correct(problem, start.u, start.tangent)
    if not found or found.unstable < 0:  # a neutral cycle is one of a family
        return Branch(seed, [], (NOT_STARTED,) * 2)
    return _both_ways(seed, problem, found, max_steps)


def across(branch: Branch, point: Point) -> list[Seed]:
    """Seeds on the other branches of equilibria through a branch point.

    At a multiple one they leave in a few directions of a plane or more, so many are tried.
    """
    field, nobody = branch.seed.field, np.zeros(branch.seed.field.n, bool)
    everywhere = dataclasses.replace(field, invariant=nobody, relative=nobody)
    problem, seeds = EquilibriumBranch(everywhere, point.u), []
    multiple = point.multiplicity > 1
    for attempt in range(_DIRECTIONS * point.multiplicity if multiple else 1):
        direction = branching_direction(problem, point.u, point.tangent, attempt)
        for side in (1, -1):
            steps = _WIDE_SIDESTEPS if multiple else _SIDESTEPS
            attempts = (
                correct(problem, point.u + side * step * direction, direction) for step in steps
            )
            if found := next(filter(None, attempts), None):
                state = np.where(np.abs(found.u[: field.n]) < 1e-12, 0.0, found.state)
                p = found.parameters
                if field.holds(state, p) and (state >= 0)[field.box.low == 0].all():
                    seeds.append(
                        dataclasses.replace(branch.seed, point=bare_point(field, state, p))
                    )
    return seeds


def _cycles(seed: Seed, max_steps: int) -> Branch:
    origin = seed.point
    if not origin.kind:
        return _sighted(seed, max_steps)
    begin = {"hopf": _from_hopf, "period_doubling": _from_doubling}.get(origin.kind, _from_branch)
    problem, u, direction, steps = begin(seed)
    for step in steps:
        guess = u + seed.side * step * direction
        problem.refer_to(guess[:-2].reshape(problem.reference.shape), problem.mesh)
        if found := correct(problem, guess, seed.side * direction):
            points, end = arclength.trace(problem, found, max_steps, abs(step))
            born = f"it is born at a {origin.kind.replace('_', ' ').replace('hopf', 'Hopf')} point"
            return Branch(seed, points, (born, end))
    return Branch(seed, [], (NOT_STARTED,) * 2)


_Beginning = tuple[CycleBranch, Floats, Floats, tuple[float, ...]]


def _from_hopf(seed: Seed) -> _Beginning:
    """The equilibrium as a cycle of no size, and the circle of its critical eigenvector."""
    field, omega = seed.field, seed.point.facts["frequency"]
    y, q = seed.point.u[: field.n], seed.point.u[field.n :]
    vector = critical_vectors(
        field.at_place(seed.point.u)[1][None, :, : field.n], np.array([omega])
    )[0][0]
    present = ~(field.invariant & (y == 0) & (np.abs(vector) < 1e-9))
    signs = np.where(field.relative, np.sign(y), 0.0)[present]
    y, vector = y[present], vector[present]
    mesh = np.full(_FIRST_INTERVALS, 2 * np.pi / omega / _FIRST_INTERVALS)
    circle = (
        np.where(signs != 0, vector / y, vector)
        * np.exp(1j * omega * collocation.node_times(mesh))[:, :, None]
    ).real
    centre = np.where(signs != 0, np.log(np.abs(y)), y) + 0 * circle
    problem = CycleBranch(field, Orbit(centre + cycles.SMALL * circle, mesh, q, present, signs))
    u, direction = np.append(centre, [0.0, *q]), np.append(circle, [0.0, 0.0])
    direction /= np.linalg.norm(direction * problem.weights(u))
    return problem, u, direction, tuple(cycles.SMALL / shrink for shrink in (1, 10, 100))


def _switched(field: Field, orbit: Orbit, heading: Orbit) -> _Beginning:
    problem = CycleBranch(field, orbit)
    u, tangent = problem.placed(orbit, heading, orbit.mesh)
    return problem, u, branching_direction(problem, u, tangent), _CYCLE_SIDESTEPS


def _from_doubling(seed: Seed) -> _Beginning:
    """Gone round twice, the cycle has a branch point here."""
    return _switched(seed.field, *(seed.point.facts[k].twice() for k in ("orbit", "heading")))


def _from_branch(seed: Seed) -> _Beginning:
    orbit, invader = seed.point.facts["orbit"], seed.point.facts.get("invader")
    if invader is None:
        return _switched(seed.field, orbit, seed.point.facts["heading"])
    rare = CycleBranch(seed.field, orbit).invasion_profile(orbit, invader) + np.log(cycles.RARE)
    at, present = (
        int(orbit.present[:invader].sum()),
        orbit.present | (np.arange(seed.field.n) == invader),
    )
    profile = np.insert(orbit.profile, at, rare, axis=2)
    problem = CycleBranch(
        seed.field,
        Orbit(
            profile,
            orbit.mesh,
            orbit.q,
            present,
            np.insert(orbit.signs, at, 1.0),
            np.insert(orbit.turns + 0 * orbit.signs, at, 0.0),
        ),
    )
    u, direction = (
        np.append(profile, [0.0, *orbit.q]),
        np.append((np.arange(profile.shape[2]) == at) + 0 * profile, [0.0, 0.0]),
    )
    return problem, u, direction / np.linalg.norm(direction * problem.weights(u)), (0.02,)
