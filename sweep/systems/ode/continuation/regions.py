"""The regions of a parameter plane: what each holds, and whether it holds that throughout."""

from dataclasses import dataclass

import numpy as np
import shapely

from kernels.table import Floats
from sweep.dynamics.continuation import partition
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.partition import Piece
from sweep.dynamics.continuation.seeds import CYCLE
from sweep.dynamics.roots.equilibrium_set import EquilibriumSet
from sweep.systems.ode.continuation import crossings
from sweep.systems.ode.continuation.seeds import CYCLE_CURVES
from sweep.systems.ode.continuation.survey import Survey

MOST_REGIONS = 32
_ROUNDS = 4
_INSIDE = 5e-3  # of the ranges: well beyond the error of a curve
_DOUBTFUL = 3e-4  # of the ranges: a narrower piece may only be the error of two close curves


@dataclass
class Region:
    piece: Piece
    place: Floats  # in the unit square
    clearance: float
    parameters: Floats
    equilibria: EquilibriumSet
    cycles: list[Point] | None  # None if they were not looked for
    uniform: bool = True
    unsettled: bool = False

    @property
    def stable_cycles(self) -> list[Point]:
        return [cycle for cycle in self.cycles or () if cycle.unstable == 0]

    @property
    def signature(self) -> object:
        return self.equilibria.signature(0), sorted(c.unstable for c in self.cycles or ())


def regions(survey: Survey) -> list[Region]:
    """From left to right. Looking into a region may show a new curve; then all is cut again."""
    diagram, plane = survey.diagram, survey.plane
    for attempt in range(_ROUNDS):
        curves, (pieces, slivers) = _curves(survey), partition.cut(diagram.branches)
        if len(pieces) > MOST_REGIONS:
            diagram.note(f"Only the {MOST_REGIONS} widest regions were looked into.")
        found = [_looked_into(survey, piece) for piece in pieces[-MOST_REGIONS:]]
        if _curves(survey) == curves or attempt == _ROUNDS - 1:
            found = [region for region in found if not _is_artefact(region, found)]
            _check(survey, found)
            if _curves(survey) == curves:
                break
    else:
        diagram.note("FAILED: curves kept turning up. The regions do not show the last of them.")
    if slivers:
        p, names = plane.parameters_at(slivers[-1]), plane.box.model.parameters
        diagram.note(
            "Some curves run too close together for the regions between them to be looked into, "
            f"as near {', '.join(f'{names[k]} = {p[k]:.4g}' for k in plane.ranged)}. "
            "Narrower ranges show them."
        )
    return sorted(found, key=lambda region: (round(region.place[0], 2), region.place[1]))


def _curves(survey: Survey) -> int:
    """The steps of all curves."""
    return sum(len(b.points[1:]) for b in survey.diagram.branches if len(b.seed.field.free) == 2)


def _looked_into(survey: Survey, piece: Piece) -> Region:
    plane = survey.plane
    rows = [plane.shares(line.parameters)[1] for line in survey.lines if line.free == (0,)]
    place, clearance = piece.centre(rows)
    p = plane.parameters_at(place)
    # An unstable cycle is found only on a line that crosses the curve at which it is born.
    row = shapely.LineString([(0, place[1]), (1, place[1])])
    bearing = (b.line for b in piece.borders if b.kind in ("hopf", *CYCLE_CURVES))
    cycles = _cycles(survey, place, (0,) if all(map(row.intersects, bearing)) else (0, 1))
    return Region(piece, place, clearance, p, survey.starts.at(p[None]), cycles)


def _cycles(survey: Survey, place: Floats, ways: tuple[int, ...]) -> list[Point] | None:
    """The cycles at a place, from the branches along some of the two lines through it."""
    if not survey.simulator:
        return [] if survey.diagram.with_cycles else None
    room = survey.has_room
    lines = [survey.trace(way, place) for way in ways if room or survey.line_through(way, place)]
    if not lines:
        survey.diagram.note("The work allowed for counting cycles ran out. Narrow the ranges.")
        return None
    p = survey.plane.parameters_at(place)
    return max((crossings.cycles_at(survey.diagram.branches, line, p) for line in lines), key=len)


def _is_artefact(region: Region, found: list[Region]) -> bool:
    wider = (other for other in found if other.clearance > region.clearance)
    return region.clearance < _DOUBTFUL and any(
        other.signature == region.signature
        and other.piece.shape.distance(region.piece.shape) < _DOUBTFUL
        for other in wider
    )


def _check(survey: Survey, found: list[Region]) -> None:
    """Simulate at several points of each region. Where one differs, trace the lines through it."""
    plane = survey.plane
    places = np.array([[region.place, *region.piece.probes(region.place)] for region in found])
    count = places.shape[1]
    p = plane.parameters_at(places.reshape(-1, 2))
    known = [region.stable_cycles for region in found for _ in range(count)]
    equilibria, sightings, unsettled = survey.look(p, known)
    for number, region in enumerate(found):
        first = number * count
        if region.cycles is not None and (line := survey.line_through(0, region.place)):
            survey.follow(line, sightings[first], auxiliary=True)
            ways = tuple(way for way in (0, 1) if survey.line_through(way, region.place))
            region.cycles = _cycles(survey, region.place, ways)
        region.unsettled, region.uniform = unsettled[first], not region.piece.open
        stable, faces = len(region.stable_cycles), _present(plane, region.stable_cycles)
        if region.cycles is not None and len(sightings[first]) > stable:
            region.unsettled = True  # on cycles that were not followed
        for k in range(first + 1, first + count):
            reached, place = len(sightings[k]), places[number, k - first]
            alike = _alike(survey, equilibria, p, [k, first])
            doubt = reached > stable or (reached < stable and not unsettled[k])
            doubt |= not set(_present(plane, sightings[k])) <= set(faces)
            if alike and not (doubt and region.cycles is not None):
                continue
            # Slow or rare attractors mislead a simulation, so the branches have the last word.
            there = _cycles(survey, place, (0, 1))
            if there is not None and (line := survey.line_through(0, place)):
                survey.follow(line, sightings[k], auxiliary=True)
                there = _cycles(survey, place, (0, 1))
            if not alike or there is None or _present(plane, there) != faces:
                region.uniform = False
                break
    # No region holds a bifurcation, so one that was met inside has lost its curve.
    lines = survey.diagram.of_kind(CYCLE)
    met = [plane.shares(point.parameters) for b in lines for point in b.points if point.kind]
    for region in found:
        if met and shapely.contains_xy(region.piece.shape.buffer(-_INSIDE), met).any():
            region.uniform = False


def _alike(survey: Survey, found: EquilibriumSet, p: Floats, cells: list[int]) -> bool:
    """Whether two cells have the same equilibria. A saddle may leave the bounds on no curve."""
    one, other = map(found.signature, cells)
    if one == other or one.count(0) != other.count(0):
        return one == other
    wider = survey.starts.beyond_bounds(p[cells])
    return wider.signature(0) == wider.signature(1)


def _present(plane: Field, cycles: list[Point]) -> list[bytes]:
    """Which populations each stable cycle has."""
    tops = (cycle.facts["maximum"][plane.relative] for cycle in cycles if cycle.unstable == 0)
    return sorted((top != 0).tobytes() for top in tops)
