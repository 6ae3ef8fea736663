"""The pieces into which curves cut the unit square of two ranges, and points inside each."""

from dataclasses import dataclass

import numpy as np
import shapely

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import CLOSED
from sweep.dynamics.continuation.seeds import Branch
from sweep.flags import Connection
from sweep.numerics.polylines import bulge
from sweep.numerics.runs import runs

NARROWEST = 1e-5  # of the ranges: between their nodes, curves are not known better than this

_FINER = 8
_CORNER = 0.9  # cosine between a tangent and its chord, below which the node is a cusp
_REACH = 0.02  # a curve that ends this near to another is taken to meet it
_OVERSHOOT = 1e-8
_ROWS = (np.arange(47) + 0.5137) / 47
_PROBES = 5
_ROOMY = 0.01


@dataclass(frozen=True)
class Border:
    kind: str
    line: shapely.LineString


@dataclass(frozen=True)
class Piece:
    shape: shapely.Polygon
    borders: list[Border]  # the curves around it
    open: bool  # a curve ends inside it, so the rest of some border is missing

    def places(self, rows: Floats | None = None) -> tuple[Floats, Floats]:
        """Points inside, on rows of the square or on its own, and their distances to its edge."""
        _, bottom, _, top = self.shape.bounds
        rows = bottom + (top - bottom) * _ROWS if rows is None else rows
        lines = shapely.linestrings([[(-1.0, y), (2.0, y)] for y in rows])
        parts = shapely.get_parts(shapely.intersection(lines, self.shape))
        boxes = shapely.bounds(parts[shapely.length(parts) > 0]).reshape(-1, 4)
        shares = np.array([0.5, 0.3, 0.7, 0.15, 0.85, 0.04, 0.96])[:, None, None]
        places = (boxes[:, :2] + shares * (boxes[:, 2:] - boxes[:, :2])).reshape(-1, 2)
        return places, shapely.distance(shapely.points(places), self.shape.boundary)

    def centre(self, rows: list[float]) -> tuple[Floats, float]:
        """A point well inside, on one of the ``rows`` if that will do; and its room."""
        places, room = self.places()
        others, theirs = self.places(np.array(rows))
        if theirs.max(initial=0.0) > min(0.6 * room.max(), 0.1):
            places, room = others, theirs
        best = int(np.argmax(room >= 0.999 * room.max()))
        return places[best], float(room[best])

    def probes(self, centre: Floats) -> Floats:
        """Points that are far from the centre and from each other, but clear of the edge."""
        places, room = self.places()
        places, chosen = places[room >= min(0.3 * room.max(), _ROOMY)], [centre]
        for _ in range(_PROBES):
            apart = np.linalg.norm(places[:, None] - np.array(chosen), axis=2).min(axis=1)
            chosen.append(places[apart.argmax()])
        return np.array(chosen[1:])


def cut(branches: list[Branch]) -> tuple[list[Piece], list[Floats]]:
    """The pieces that are wider than the curves' own error, the narrowest first.

    Also gives a place in each of the others that is long, and so may be real.
    """
    borders = [border for branch in branches for border in _borders(branch)]
    borders += _beyond_folds(branches, borders)
    square = shapely.box(0, 0, 1, 1)
    lines = [square.exterior, *(border.line for border in borders)]
    joints = [joint for k in range(1, len(lines)) for joint in _joints(lines, k)]
    network = shapely.get_parts(shapely.union_all([*lines, *joints]))
    shapes, _, loose, _ = shapely.polygonize_full(network)
    found = []
    for shape in shapely.get_parts(shapes):
        if shape.area > NARROWEST**2 and square.contains(shape.representative_point()):
            near = shape.boundary.buffer(_OVERSHOOT, quad_segs=1)
            around = [b for b in borders if b.line.intersection(near).length > NARROWEST]
            piece = Piece(shape, around, shape.intersection(loose).length > _REACH)
            found.append((piece.places()[1].max(initial=0.0), piece))
    found.sort(key=lambda pair: pair[0])
    slivers = [p.shape for room, p in found if room <= NARROWEST and p.shape.length > _REACH]
    places = [np.array(shape.representative_point().coords[0]) for shape in slivers]
    return [piece for room, piece in found if room > NARROWEST], places


def _beyond_folds(branches: list[Branch], borders: list[Border]) -> list[Border]:
    """A saddle-node on a cycle lies on a fold curve, which is more exact but ends at the bounds."""
    loops = [border for branch in branches for border in _borders(branch, on_folds=True)]
    folds = [border.line for border in borders if loops and border.kind == "fold"]
    known = shapely.MultiLineString(folds).buffer(_REACH / 4)
    parts = ((loop.kind, shapely.get_parts(loop.line.difference(known))) for loop in loops)
    return [Border(kind, line) for kind, lines in parts for line in lines if line.length > _REACH]


def _borders(branch: Branch, on_folds: bool = False) -> list[Border]:
    kind, plane, points = branch.seed.kind, branch.seed.field, branch.points
    if len(plane.free) < 2 or len(points) < 2:
        return []
    nodes = plane.shares(np.array([point.parameters for point in points]))
    if branch.endings[0] == CLOSED:
        nodes[-1] = nodes[0]
    # A curve of cycles keeps only the parameters' part of its tangents.
    part = slice(plane.n, plane.n + 2) if len(points[0].tangent) > 2 else slice(None)
    tangents = np.array([point.tangent[part] for point in points])
    own = np.array([point.facts.get("connection") != Connection.SADDLE_NODE for point in points])
    spans = [slice(max(a - 1, 0), b + 1) for a, b in runs(own != on_folds)]
    lines = (shapely.LineString(_smooth(nodes[span], tangents[span])) for span in spans)
    return [Border(kind, line) for line in lines if line.length > 0]


def _smooth(nodes: Floats, tangents: Floats) -> Floats:
    """The cubics through the nodes, since close curves would cross each other's chords."""
    chords = np.diff(nodes, axis=0)
    lengths, bends = np.linalg.norm(chords, axis=1, keepdims=True), []
    for ends in (tangents[:-1], tangents[1:]):
        along = ends / np.linalg.norm(ends, axis=1, keepdims=True) * lengths
        cosine = (along * chords).sum(axis=1, keepdims=True) / lengths**2
        bends.append(np.where(np.abs(cosine) > _CORNER, along * np.sign(cosine) - chords, 0.0))
    s = (np.arange(_FINER) / _FINER)[:, None, None]
    between = nodes[:-1] + s * chords + bulge(s, *bends)
    return np.vstack([between.transpose(1, 0, 2).reshape(-1, 2), nodes[-1]])


def _joints(lines: list[shapely.LineString], index: int) -> list[shapely.LineString]:
    """From each end of a line to the nearest other, and a little beyond it."""
    others, found = np.array(lines[:index] + lines[index + 1 :]), []
    for end in np.array(lines[index].coords)[[0, -1]]:
        ways = shapely.shortest_line(shapely.Point(end), others)
        lengths = shapely.length(ways)
        # Where several curves meet, each of them is joined: the nearest may be loose itself.
        for k in np.flatnonzero(lengths <= min(3 * lengths.min() + NARROWEST, _REACH)):
            way = np.array(ways[k].coords)[1] - end
            if lengths[k] > 0:
                beyond = way / lengths[k] * _OVERSHOOT
                found.append(shapely.LineString([end, end + way + beyond]))
    return found
