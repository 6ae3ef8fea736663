"""How each branch of a flow begins: cycles leave Hopf points, doublings and branch points."""

import functools
from dataclasses import replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import seeds
from sweep.dynamics.continuation.arclength import branching_direction, correct, trace
from sweep.dynamics.continuation.equilibria import Steady
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CYCLE, EQUILIBRIUM, Branch, Seed, both_ways
from sweep.systems.ode.continuation import births, cycles
from sweep.systems.ode.continuation.connections import Connection
from sweep.systems.ode.continuation.cycle_curves import (
    GrazingCurve,
    InvasionCurve,
    MultiplierCurve,
    PlaneCurve,
)
from sweep.systems.ode.continuation.cycles import CycleBranch
from sweep.systems.ode.continuation.grazing import is_real
from sweep.systems.ode.continuation.hopf_curves import FlowBranch, FlowFoldCurve, HopfCurve
from sweep.systems.ode.continuation.orbit import Orbit
from sweep.systems.ode.continuation.sliding import SlidingBranch, SlidingHopfCurve, TwoFoldCurve
from sweep.systems.ode.normal_form import Forms

CYCLE_CURVES = (
    "cycle_fold",
    "period_doubling",
    "torus",
    "infinite_period",
    "cycle_branch",
    "grazing",
)

_ON_SWITCH = {EQUILIBRIUM: SlidingBranch, "hopf": SlidingHopfCurve, "two_fold": TwoFoldCurve}
_SIDESTEPS = (4e-3, 1e-3, 2e-4)


def steady_problem(seed: Seed, forms: Forms | None) -> Steady:
    place = seed.field.place(seed.point.state, seed.point.parameters)
    if seed.field.on is not None and seed.kind in _ON_SWITCH:
        return _ON_SWITCH[seed.kind](seed.field, place)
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
    free = np.eye(2, len(u), len(u) - 2)
    problem: PlaneCurve
    if seed.kind == "infinite_period":
        problem = Connection(plane, orbit, origin.facts["heading"])
        problem.pin(problem.lengthening, u)
    elif seed.kind == "cycle_branch":
        problem = InvasionCurve(plane, orbit, origin.facts["invader"])
    elif seed.kind == "grazing":
        problem = GrazingCurve(plane, orbit)
    else:
        problem = MultiplierCurve(plane, orbit, seed.kind)
    return both_ways(seed, problem, correct(problem, u, free[1 - seed.found_along]), max_steps)


def _simulated(seed: Seed, max_steps: int) -> Branch:
    orbit = seed.point.facts["orbit"]
    problem, u = CycleBranch(seed.field, orbit), orbit.unknowns
    found = correct(problem, u, np.eye(1, len(u), len(u) - 1)[0])
    if found:  # once more, on a mesh that also resolves the multipliers
        start = problem.rebased(found)
        found = correct(problem, start.u, start.tangent)
    # A neutral cycle is one of a family.
    sound = found and found.unstable >= 0 and is_real(found)
    return both_ways(seed, problem, found if sound else None, max_steps)


def _born(seed: Seed, max_steps: int) -> Branch:
    origin = seed.point
    begin = {"hopf": _from_hopf, "period_doubling": _from_doubling}.get(origin.kind, _from_branch)
    problem, u, direction, steps = begin(seed)
    tries = [(*births.beside(problem, u, seed.side * direction, step), step) for step in steps]
    for orbit, way, step in sorted(tries, key=lambda each: len(each[0].starts)):
        problem = CycleBranch(seed.field, orbit)
        if (found := correct(problem, orbit.unknowns, way)) and is_real(found):
            points, end = trace(problem, found, max_steps, step)
            born = f"it is born at a {origin.kind.replace('_', ' ').replace('hopf', 'Hopf')} point"
            return Branch(seed, points, (born, end))
    return Branch(seed, [], (seeds.NOT_STARTED,) * 2)


_Beginning = tuple[CycleBranch, Floats, Floats, tuple[float, ...]]


def _from_hopf(seed: Seed) -> _Beginning:
    """The equilibrium as a cycle of no size, and the circle of its critical eigenvector."""
    centre, circle = births.around(seed.field, seed.point)
    small = replace(centre, profile=centre.profile + cycles.SMALL * circle)
    problem, direction = CycleBranch(seed.field, small), np.append(circle, [0.0, 0.0])
    direction /= np.linalg.norm(direction * problem.weights(centre.unknowns))
    return problem, centre.unknowns, direction, tuple(cycles.SMALL / k for k in (1, 10, 100))


def _switched(field: Field, orbit: Orbit, heading: Orbit) -> _Beginning:
    problem = CycleBranch(field, orbit)
    u, tangent = problem.placed(orbit, heading, orbit)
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
    direction = np.append(
        (np.arange(len(orbit.signs)) == at) + 0 * orbit.profile, np.zeros(len(orbit.starts) + 1)
    )
    return problem, u, direction / np.linalg.norm(direction * problem.weights(u)), (0.02,)
