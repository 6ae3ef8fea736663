"""Where branches of cycles pass a value of their parameter, and whether a curve passes a point."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point, correct
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import CYCLE, Branch
from sweep.numerics.polylines import nearest_to_origin
from sweep.systems.ode.continuation.cycles import CycleBranch
from sweep.systems.ode.continuation.grazing import is_real

_ON_CURVE = 2e-3  # of the ranges
_SAME_PERIOD = 0.05
_ALIKE = 2e-3


def passing(branches: list[Branch], line: Field, p: Floats) -> Iterator[tuple[Point, Point, float]]:
    """The steps of the line's cycles that pass ``p``, and how far along each that is."""
    wanted = line.shares(p)[0]
    for branch in branches:
        if branch.seed.kind == CYCLE and branch.seed.field.is_same_line(line):
            for a, b in pairwise(branch.points):
                first, last = (line.shares(point.parameters)[0] for point in (a, b))
                if (first <= wanted) != (last <= wanted):
                    yield a, b, (wanted - first) / (last - first)


def _marks(line: Field, point: Point) -> Floats:
    size = np.arcsinh(point.facts["maximum"] / line.scale)[line.wrap == 0]
    return np.append(size, np.log(point.facts["period"]))


def is_known(branches: list[Branch], line: Field, cycle: Point) -> bool:
    """Whether a cycle lies on one of the branches, as far as their nodes can tell."""
    for a, b, share in passing(branches, line, cycle.parameters):
        first, last = _marks(line, a), _marks(line, b)
        gap = first + share * (last - first) - _marks(line, cycle)
        if np.abs(gap).max() <= 0.6 * np.abs(last - first).max() + _ALIKE:
            return True
    return False


def cycles_at(branches: list[Branch], line: Field, p: Floats) -> list[Point]:
    """Each cycle that the branches on a line have at ``p``, once."""
    found: list[tuple[Point, float]] = []
    for a, b, share in passing(branches, line, p):
        point = _between(line, a, b, share, p)
        marks, span = _marks(line, point), np.abs(_marks(line, a) - _marks(line, b)).max()
        doubt = span if point is a or point is b else _ALIKE / 2
        alike = ((_marks(line, b), theirs) for b, theirs in found if b.unstable == point.unstable)
        if all(np.abs(marks - other).max() > doubt + theirs for other, theirs in alike):
            found.append((point, doubt))
    return sorted((point for point, _ in found), key=lambda point: point.facts["amplitude"])


def _between(line: Field, a: Point, b: Point, share: float, p: Floats) -> Point:
    """The cycle at ``p`` within a step; failing that, the nearer end."""
    near, far = (a, b) if share < 0.5 else (b, a)
    # At a special point the branch may turn, and the stability is that of neither side.
    plain = far if near.kind else near
    problem = CycleBranch(line, plain.facts["orbit"])
    start = problem.rebased(plain)
    step = (line.shares(p)[0] - start.u[-1]) / start.tangent[-1]
    across = np.eye(1, len(start.u), len(start.u) - 1)[0]
    exact = correct(problem, start.u + step * start.tangent, across)
    return exact if exact and is_real(exact) and exact.unstable == plain.unstable else plain


def curve_passes(branch: Branch, point: Point) -> bool:
    """In the plane, and by its period. So of two mirror images only one is followed."""
    plane, nodes = branch.seed.field, branch.points or [branch.seed.point]
    places = plane.shares(branch.places[1]) - plane.shares(point.parameters)
    periods = np.log([node.facts["period"] / point.facts["period"] for node in nodes])
    periods *= 0 if branch.seed.kind == "infinite_period" else _ON_CURVE / _SAME_PERIOD
    places = np.column_stack([places, periods])
    misses = nearest_to_origin(places, np.diff(places, axis=0, append=places[-1:]))[1]
    return bool(misses.min() < _ON_CURVE)
