"""Branches through switches: each piece's part is traced alone, and the parts are joined."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sweep.dynamics import stability
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import CLOSED, SAME_POINT, Point, correct
from sweep.dynamics.continuation.equilibria import SWITCH, Steady
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import (
    EQUILIBRIUM,
    Branch,
    Seed,
    is_equilibrium,
    offsets,
    places_of,
    snapped,
    steady_problem,
)

POLE = "it ran into a pole of the field"
_SIDESTEPS = (1e-4, 1e-6)  # into the next piece
_MOST_CHANGES = 6  # along one border curve


def _moved(seed: Seed, end: Point, field: Field, x: np.ndarray) -> Seed:
    """At the same place, in another piece."""
    point = Point.bare(x, np.append(end.parameters[: -len(field.sides)], field.sides))
    point.facts |= {k: v for k, v in seed.point.facts.items() if k == "direction"}
    return replace(seed, field=field, point=point, frequency=end.facts.get("frequency", 0.0))


def onward(seed: Seed, end: Point, pose: Callable[[Seed], Steady]) -> Iterator[Seed]:
    """Seeds just beyond the switch on which a branch ends.

    A branch of equilibria goes on. A curve does only if it holds in the next piece too, which a
    fold or a Hopf point seldom does: the eigenvalues jump.
    """
    place = seed.field.place(end.state, end.parameters)
    for field, x in switches.beyond(seed.field, place, end.facts["met"]):
        if field.on == seed.field.on or not end.facts["pole"]:
            yield from _within(_moved(seed, end, field, x), end.facts["met"], pose)


def _within(seed: Seed, met: list[int], pose: Callable[[Seed], Steady]) -> Iterator[Seed]:
    """A step inward from a seed on the edge of its piece, if its curve does pass there."""
    try:
        problem = pose(seed)
        first = problem.first_point()
    except np.linalg.LinAlgError:
        return
    if not (first and _coincide(seed.field, first, seed.point)):
        return
    # Where a slope is infinite, Newton's steps vanish whatever the residual is.
    if np.isinf(seed.field.at_place(first.u[: problem.size])[1]).any():
        return
    for way in (first.tangent, -first.tangent):
        tried = (correct(problem, first.u + step * way, way) for step in _SIDESTEPS)
        for point in filter(None, tried):
            # One that runs along the switch belongs to neither piece alone.
            off = switches.room(seed.field, point.u[: problem.size])[met] > switches.ON_SWITCH
            inside = off.all() and min(point.margins.values()) >= 0
            if inside and is_equilibrium(seed.field, point.state, point.parameters):
                yield _moved(seed, point, seed.field, snapped(seed.field, point))
                break


def curves(seed: Seed, end: Point) -> Iterator[Seed]:
    """The border curves through that end. Each is posed in the same piece from either side."""
    own = seed.field.whole
    place = own.place(end.state, end.parameters)
    for k in () if end.facts["pole"] else end.facts["met"]:
        if switches.is_border(own, place, [k]):
            sides = [(own, end.state), *switches.beyond(own, place, [k])]
            sides = [(field, x) for field, x in sides if field.on != k]
            field, x = min(sides, key=lambda side: side[0].sides[k])
            yield _moved(Seed("border", field, Point.bare(x, x), switch=k), end, field, x)


def lines_across(curve: Branch) -> Iterator[Seed]:
    """Auxiliary branches through a border curve, around where stability changes on either side.

    A curve of folds or of Hopf points begins there, and it may be too short to cross other lines.
    """
    own, k = curve.seed.field, curve.seed.switch
    nodes = []
    for node in curve.points[1:-1]:
        sides = [(own, node.state), *switches.beyond(own, node.u, [k])]
        nodes.append([_moved(curve.seed, node, *side) for side in sides])
    counts = [list(map(_unstable, sides)) for sides in nodes]
    changes = [i for i in range(1, len(nodes)) if counts[i] != counts[i - 1]]
    for i, along in itertools.product(changes[:_MOST_CHANGES], (0, 1)):
        for seed in (seed for sides in nodes[max(i - 2, 0) : i + 2 : 3] for seed in sides):
            line = seed.field.freeing(along, parameters=seed.point.parameters)
            yield from _within(
                Seed(EQUILIBRIUM, line, seed.point, auxiliary=True), [k], steady_problem
            )


def _unstable(seed: Seed) -> int:
    field, x, p = seed.field, seed.point.state, seed.point.parameters
    values = field.steady.eigenvalues(field.at_place(field.place(x, p))[1][:, : field.n], x, p)
    return int((stability.assumed_signs(field.steady, values) > 0).sum())


def as_written(field: Field, point: Point) -> Point:
    """In the model's own variables and parameters."""
    if not (count := len(field.sides)):
        return point
    facts = point.facts | {"sides": field.sides, "on_switch": field.on is not None}
    x, p = point.state[: field.variables], point.parameters[:-count]
    spectrum = field.steady.shown(point.spectrum)
    return replace(point, state=x, parameters=p, spectrum=spectrum, facts=facts)


def joined(parts: list[Branch]) -> list[Branch]:
    """Whole branches of one kind, as written. A border has a node for either side."""
    waiting, whole = [_written(part) for part in parts], []
    while waiting:
        branch = waiting.pop(0)
        for _ in range(2):
            while branch.endings[1] == SWITCH and (more := _next(branch, waiting)):
                endings = branch.endings[0], more.endings[1]
                branch = Branch(branch.seed, branch.points + more.points, endings)
            if branch.endings[1] == SWITCH and branch.points[-1].facts["pole"]:
                branch = replace(branch, endings=(branch.endings[0], POLE))
            branch = _reversed(branch)
        ends = branch.points[:1] + branch.points[-1:]
        if branch.endings == (SWITCH,) * 2 and _coincide(branch.seed.field, *ends):
            branch = replace(branch, endings=(CLOSED, CLOSED))
        whole.append(branch)
    return whole


def _written(part: Branch) -> Branch:
    field = part.seed.field
    seed = replace(part.seed, field=field.written)
    return Branch(seed, [as_written(field, point) for point in part.points], part.endings)


def _reversed(branch: Branch) -> Branch:
    return Branch(branch.seed, branch.points[::-1], branch.endings[::-1])


def _next(branch: Branch, waiting: list[Branch]) -> Branch | None:
    """Take out a part that begins where the branch ends."""
    for k, part in enumerate(waiting):
        for way in (part, _reversed(part)):
            alike = way.endings[0] == SWITCH and way.seed.switch == branch.seed.switch
            if alike and _coincide(branch.seed.field, branch.points[-1], way.points[0]):
                del waiting[k]
                return way
    return None


def _coincide(field: Field, one: Point, other: Point) -> bool:
    return bool(np.abs(offsets(field, one, places_of([other]))).max() < SAME_POINT)
