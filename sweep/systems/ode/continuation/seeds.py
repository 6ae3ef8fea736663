"""How each branch of a flow begins: cycles leave Hopf points, doublings and branch points."""

import functools
from dataclasses import replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import seeds
from sweep.dynamics.continuation.arclength import KINK, branching_direction, correct, trace
from sweep.dynamics.continuation.equilibria import Steady
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CYCLE, EQUILIBRIUM, Branch, Seed, both_ways
from sweep.systems.ode.continuation import collocation, cycles
from sweep.systems.ode.continuation.connections import Connection
from sweep.systems.ode.continuation.cycle_curves import InvasionCurve, MultiplierCurve, PlaneCurve
from sweep.systems.ode.continuation.cycles import CycleBranch
from sweep.systems.ode.continuation.hopf_curves import FlowBranch, FlowFoldCurve, HopfCurve
from sweep.systems.ode.continuation.periodic import Orbit
from sweep.systems.ode.normal_form import Forms, critical_vectors

CYCLE_CURVES = ("cycle_fold", "period_doubling", "torus", "infinite_period", "cycle_branch")

_FIRST_INTERVALS = 20
_SIDESTEPS = (4e-3, 1e-3, 2e-4)


def steady_problem(seed: Seed, forms: Forms | None) -> Steady:
    place = seed.field.place(seed.point.state, seed.point.parameters)
    if seed.kind == "hopf":
        assert forms
        return HopfCurve(seed.field, place, forms, seed.frequency)
    own = {EQUILIBRIUM: FlowBranch, "fold": FlowFoldCurve}.get(seed.kind)
    return own(seed.field, place) if own else seeds.steady_problem(seed)


def grow(seed: Seed, forms: Forms | None, max_steps: int) -> Branch:
    if seed.kind not in (CYCLE, *CYCLE_CURVES):
        return seeds.grow(seed, max_steps, functools.partial(steady_problem, forms=forms))
    begin = _cycle_curve if seed.kind != CYCLE else _born if seed.point.kind else _simulated
    branch = begin(seed, max_steps)
    # The rest of these is in each point's orbit and heading, and is most of a diagram's memory.
    slim = [replace(p, u=p.u[-2:], tangent=p.tangent[-2:]) for p in branch.points]
    return replace(branch, points=slim)


def _cycle_curve(seed: Seed, max_steps: int) -> Branch:
    """It crosses the line on which it was found, so the other parameter leads along it."""
    plane, origin = seed.field, seed.point
    orbit = replace(origin.facts["orbit"], q=plane.shares(origin.parameters))
    u = orbit.unknowns
    stretch, *free = np.eye(3, len(u), len(u) - 3)
    problem: PlaneCurve
    if seed.kind == "infinite_period":
        problem = Connection(plane, orbit, origin.facts["heading"])
        problem.pin(stretch, u)
    elif seed.kind == "cycle_branch":
        problem = InvasionCurve(plane, orbit, origin.facts["invader"])
    else:
        problem = MultiplierCurve(plane, orbit, seed.kind)
    return both_ways(seed, problem, correct(problem, u, free[1 - seed.found_along]), max_steps)


def _simulated(seed: Seed, max_steps: int) -> Branch:
    orbit = seed.point.facts["orbit"]
    problem, u = CycleBranch(seed.field, orbit), orbit.unknowns
    found = correct(problem, u, np.eye(1, len(u), len(u) - 1)[0])
    if found and found.kinks is not None and (found.kinks.prod(axis=0) < 0).any():
        return Branch(seed, [], (KINK,) * 2)
    if found:  # once more, on a mesh that also resolves the multipliers
        start = problem.rebased(found)
        found = correct(problem, start.u, start.tangent)
    # A neutral cycle is one of a family.
    return both_ways(seed, problem, found if found and found.unstable >= 0 else None, max_steps)


def _born(seed: Seed, max_steps: int) -> Branch:
    origin = seed.point
    begin = {"hopf": _from_hopf, "period_doubling": _from_doubling}.get(origin.kind, _from_branch)
    problem, u, direction, steps = begin(seed)
    for step in steps:
        guess = u + seed.side * step * direction
        problem.refer_to(guess[:-2].reshape(problem.reference.shape), problem.mesh)
        if found := correct(problem, guess, seed.side * direction):
            points, end = trace(problem, found, max_steps, step)
            born = f"it is born at a {origin.kind.replace('_', ' ').replace('hopf', 'Hopf')} point"
            return Branch(seed, points, (born, end))
    return Branch(seed, [], (seeds.NOT_STARTED,) * 2)


_Beginning = tuple[CycleBranch, Floats, Floats, tuple[float, ...]]


def _from_hopf(seed: Seed) -> _Beginning:
    """The equilibrium as a cycle of no size, and the circle of its critical eigenvector."""
    field, omega = seed.field, seed.point.facts["frequency"]
    y, q = np.split(place := seed.point.u, [field.n])
    [vector], _ = critical_vectors(field.at_place(place)[1][None, :, : field.n], np.array([omega]))
    present = ~(field.invariant & (y == 0) & (np.abs(vector) < 1e-9))
    signs = np.where(field.relative, np.sign(y), 0.0)[present]
    y, vector = y[present], vector[present]
    mesh = np.full(_FIRST_INTERVALS, 2 * np.pi / omega / _FIRST_INTERVALS)
    turning = np.exp(1j * omega * collocation.node_times(mesh))[:, :, None]
    circle = (np.where(signs != 0, vector / y, vector) * turning).real
    centre = np.where(signs != 0, np.log(np.abs(y)), y) + 0 * circle
    problem = CycleBranch(field, Orbit(centre + cycles.SMALL * circle, mesh, q, present, signs))
    u, direction = np.append(centre, [0.0, *q]), np.append(circle, [0.0, 0.0])
    direction /= np.linalg.norm(direction * problem.weights(u))
    return problem, u, direction, tuple(cycles.SMALL / shrink for shrink in (1, 10, 100))


def _switched(field: Field, orbit: Orbit, heading: Orbit) -> _Beginning:
    problem = CycleBranch(field, orbit)
    u, tangent = problem.placed(orbit, heading, orbit.mesh)
    return problem, u, branching_direction(problem, u, tangent), _SIDESTEPS


def _from_doubling(seed: Seed) -> _Beginning:
    """Gone round twice, the cycle has a branch point here."""
    return _switched(seed.field, *(seed.point.facts[k].twice() for k in ("orbit", "heading")))


def _from_branch(seed: Seed) -> _Beginning:
    orbit, invader = seed.point.facts["orbit"], seed.point.facts.get("invader")
    if invader is None:
        return _switched(seed.field, orbit, seed.point.facts["heading"])
    rare = CycleBranch(seed.field, orbit).invasion_profile(orbit, invader) + np.log(cycles.RARE)
    at = int(orbit.present[:invader].sum())
    orbit = replace(
        orbit,
        profile=np.insert(orbit.profile, at, rare, axis=2),
        present=orbit.present | (np.arange(seed.field.n) == invader),
        signs=np.insert(orbit.signs, at, 1.0),
        turns=np.insert(orbit.turns + 0 * orbit.signs, at, 0.0),
    )
    problem, u = CycleBranch(seed.field, orbit), orbit.unknowns
    direction = np.append((np.arange(len(orbit.signs)) == at) + 0 * orbit.profile, [0.0, 0.0])
    return problem, u, direction / np.linalg.norm(direction * problem.weights(u)), (0.02,)
