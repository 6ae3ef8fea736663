"""How a curve of cycles goes on where their sequence of arcs changes.

Each change is located on the cycle with the fewer arcs, on which some guard just touches zero.
The sequences that could follow are then tried, and the one is taken whose guards all hold.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import RANGE, Point, correct
from sweep.numerics.angles import nearest_turns
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.orbit import SLIDES, Orbit
from sweep.systems.ode.continuation.periodic import PeriodicProblem
from sweep.systems.ode.continuation.switches import INSIDE, Switches, Touch, sliding

TOUCH = "it touched a switch"
LOST = "FAILED: it touched a switch, and no cycle was found beyond"
CARRIED_OFF = "it touched a switch, beyond which the flow leads away from it"
FIELD_JUMPS = "the field jumps at this value of the parameter"
NOT_UNIQUE = "it would slide along two switches at once, where Filippov's rule is not unique"
AT_JUMP = "its cycles touched a jump in the field, and it does not go on beyond"

AT_ONCE = 1e-5  # guards with less room fail together, as those of a symmetric cycle do

_VANISHES = 2e-3  # in arclength: an arc that has no length so soon is left out
_FIRST_LENGTHS = (2e-2, 1e-3)  # of a new arc, in intervals
_NUDGE = 1e-4  # in arclength
_NEAR = 0.02  # of the ranges: a cycle that is further off is another one
_SECANTS = 8
_ALIKE = 1e-4  # fields that differ less, at a place that is this inexact, do not jump


def passed(problem: PeriodicProblem, points: list[Point], ending: str | None) -> str | None:
    """Add the point at which the arcs change, and the first beyond; or say why there is none."""
    came = points[-1].facts["orbit"]
    if ending == TOUCH:
        event = points.pop()
    elif not ending and (found := _where_arcs_vanish(problem, points[-1])):
        problem, event = found
    else:
        return ending
    switches, orbit = problem.switches, event.facts["orbit"]
    assert switches
    touches = problem.touches(orbit)
    least = max(min(touch.room for touch in touches), 0.0)
    touches = [touch for touch in touches if touch.room < least + AT_ONCE]
    shown = len(orbit.q) == 1 and any(_matters(switches, orbit, touch) for touch in touches)
    points.append(dataclasses.replace(event, kind="grazing" if shown else ""))
    for point in filter(is_real, filter(None, _beyond(problem, event, touches))):
        new = point.facts["orbit"]
        if _sequence(new) != _sequence(came) and np.abs(new.q - orbit.q).max() < _NEAR:
            points.append(point)
            return None
    reasons = (_why_not(switches, orbit, touch) for touch in touches)
    return next((reason for reason in reasons if reason != LOST), LOST)


def is_real(cycle: Point) -> bool:
    """Whether each arc keeps to its own piece."""
    return cycle.margins.get(TOUCH, 1.0) > 0


def nearest(problem: PeriodicProblem, touches: list[Touch], to: Touch) -> Touch:
    """What has become of a touch on a cycle nearby."""
    wrap = (problem.field.wrap / problem.field.scale)[problem.present]

    def distance(touch: Touch) -> tuple[bool, bool, float]:
        away = touch.values - to.values
        away = np.abs(away - nearest_turns(away, wrap)).max()
        return touch.guard != to.guard, touch.place != to.place, away

    return min(touches, key=distance, default=to)


def _sequence(orbit: Orbit) -> list[list[float]]:
    return sorted(orbit.sides.tolist())


def _where_arcs_vanish(
    problem: PeriodicProblem, point: Point
) -> tuple[PeriodicProblem, Point] | None:
    orbit, heading = point.facts["orbit"], point.facts["heading"]
    lengths, gains = (np.add.reduceat(each.mesh, orbit.starts) for each in (orbit, heading))
    way = np.where(gains < 0, -lengths / gains, np.inf)
    if len(way) == 1 or way.min() > _VANISHES or (gone := way < 1.1 * way.min()).all():
        return None
    orbit = problem.orbit(point.u + way.min() * point.tangent).without(gone)
    problem, u = problem.posed(orbit), orbit.unknowns
    # So near the curve, any plane serves that does not hold it.
    found = correct(problem, u, np.random.default_rng(0).normal(size=len(u)))
    if not found or not (touches := problem.touches(found.facts["orbit"])):
        return None
    touch, step = min(touches, key=lambda touch: touch.room), _NUDGE
    for _ in range(_SECANTS):
        if not (found := correct(problem, found.u + step * found.tangent, found.tangent)):
            return None
        last, touch = touch, nearest(problem, problem.touches(found.facts["orbit"]), touch)
        if abs(touch.room) < problem.tolerance:
            real = found.margins[RANGE] > 0 and found.margins[TOUCH] > -AT_ONCE
            return (problem, found) if real else None
        if not abs(step := step * touch.room / (last.room - touch.room)) < 10 * _VANISHES:
            return None
    return None


def _beyond(problem: PeriodicProblem, event: Point, touches: list[Touch]) -> Iterator[Point | None]:
    """The cycles that may follow: with the same arcs, or with a short one at each touch."""
    orbit = event.facts["orbit"]
    yield _with_more_room(problem, event, touches[0])
    places = sorted({touch.place for touch in touches})
    groups = [[t for t in touches if t.place == place] for place in places if len(places) > 1]
    for length, group, slides in itertools.product(
        _FIRST_LENGTHS, [*groups, touches], (False, True)
    ):
        assert problem.switches
        if not (new := _with_new_arcs(problem.switches, orbit, group, slides, length)):
            continue
        posed, u = problem.posed(new), new.unknowns
        if len(new.starts) == len(orbit.starts):
            across = np.append(np.zeros(len(u) - len(new.q)), event.tangent[-len(new.q) :])
            found = correct(posed, u, across)
            yield found and _with_more_room(posed, found, touches[0])
        else:
            shortest = new.profile.size + np.add.reduceat(new.mesh, new.starts).argmin()
            yield correct(posed, u, 1.0 * (np.arange(len(u)) == shortest))


def _with_more_room(problem: PeriodicProblem, event: Point, touch: Touch) -> Point | None:
    """A short step to the side on which that guard holds."""
    ways = event.tangent, -event.tangent
    guesses = [problem.orbit(event.u + _NUDGE * way) for way in ways]
    way = ways[np.argmax([nearest(problem, problem.touches(g), touch).room for g in guesses])]
    return correct(problem, event.u + _NUDGE * way, way)


def _switch_of(sides: Floats, touch: Touch) -> int:
    k = touch.guard if touch.guard < len(sides) else sliding(sides)
    assert k is not None
    return k


def _with_new_arcs(
    switches: Switches, orbit: Orbit, touches: list[Touch], slides: bool, length: float
) -> Orbit | None:
    """Each crosses its switch, or ``slides`` along it. None if that cannot be."""
    period, edges, windows = orbit.mesh.sum(), collocation.edges(orbit.mesh), []
    for touch in touches:
        sides, arc = orbit.sides[touch.arc], orbit.arcs[touch.arc]
        k = _switch_of(sides, touch)
        if slides and not (switches.jumps[k] and sliding(sides) is None):
            return None
        side = SLIDES if slides else 1 - sides[k] if k == touch.guard else touch.guard - len(sides)
        if switches.level(orbit)[0][touch.guard]:  # the whole cycle meets the switch at once
            everywhere = np.where(np.arange(len(sides)) == k, side, orbit.sides)
            return dataclasses.replace(orbit, sides=everywhere)
        span = (
            length
            * orbit.mesh[np.clip(edges.searchsorted(touch.time) - 1, arc.start, arc.stop - 1)]
        )
        first = touch.time - span / 2 if touch.place == INSIDE else edges[arc.start]
        first, last = (
            (edges[arc.stop] - span, edges[arc.stop]) if touch.place < 0 else (first, first + span)
        )
        windows.append((first % edges[-1], last % edges[-1], k, side))
    times = np.unique([*orbit.beginnings, *(time for window in windows for time in window[:2])])
    sides = orbit.sides[orbit.beginnings.searchsorted(times, "right") - 1]
    for first, last, k, side in windows:
        sides[(times - first) % period < (last - first) % period, k] = side
    return orbit.with_arcs(times, sides) if ((sides == SLIDES).sum(axis=1) < 2).all() else None


def _changes(switches: Switches, orbit: Orbit, touch: Touch, k: int) -> tuple[bool, bool]:
    """Whether the field jumps at switch ``k`` there, and whether it differs at all beyond."""
    jumps = differs = False
    for arc in {touch.arc, (touch.arc - touch.place) % len(orbit.sides)}:
        sides = np.tile(orbit.sides[arc], (2, 1))
        sides[:, k] = 0.0, 1.0
        (f, df, _), (g, dg, _) = (switches.in_mode(orbit, own, touch.values[None]) for own in sides)
        jumps |= np.abs((f - g) / orbit.size).max() > _ALIKE * np.abs(f / orbit.size).max()
        beside = touch.values[None] + 0.01 * orbit.size
        f, g = (switches.in_mode(orbit, own, beside)[0] for own in sides)
        differs |= not np.array_equal(np.append(f, df), np.append(g, dg), equal_nan=True)
    return bool(jumps and switches.jumps[k]), bool(jumps or differs)


def _matters(switches: Switches, orbit: Orbit, touch: Touch) -> bool:
    """A switch may be idle there, as between two larger arguments of a minimum. And the order in
    which a cycle crosses two matters only if both are jumps.
    """
    sides = orbit.sides[touch.arc]
    k = _switch_of(sides, touch)
    if touch.place == INSIDE:
        return _changes(switches, orbit, touch, k)[1]
    crossed = np.flatnonzero(sides != orbit.sides[(touch.arc - touch.place) % len(orbit.sides)])
    others = [_changes(switches, orbit, touch, j)[0] for j in crossed.tolist() if j != k]
    return _changes(switches, orbit, touch, k)[0] and (any(others) or not others)


def _why_not(switches: Switches, orbit: Orbit, touch: Touch) -> str:
    sides = orbit.sides[touch.arc]
    k = _switch_of(sides, touch)
    if not _changes(switches, orbit, touch, k)[0]:
        return LOST
    slopes = switches.guards(orbit, sides, touch.values[None])[1][0, touch.guard]
    if not slopes[: len(orbit.signs)].any():
        return FIELD_JUMPS
    along = np.where(np.arange(len(sides)) == k, SLIDES, sides)
    other = orbit.sides[(touch.arc - touch.place) % len(orbit.sides)]
    if ((along == SLIDES) | (other == SLIDES)).sum() > 1:
        return NOT_UNIQUE
    if switches.guards(orbit, along, touch.values[None])[0][0, -2:].sum() < 0:
        return CARRIED_OFF
    return LOST if len(orbit.q) == 1 else AT_JUMP
