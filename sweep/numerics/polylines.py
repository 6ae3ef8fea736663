"""Curves that are known only at their nodes."""

import numpy as np

from kernels.table import Flags, Floats

CLOSE = 0.1  # of a chord's length: a point this near to it may lie on its curve
_BULGE = 0.06  # of a chord's length: three times what a step's greatest turn allows
_SAME = 1e-6
_BATCH = 2**18  # pairs


def bulge(share: Floats | float, first: Floats, last: Floats) -> Floats:
    """From a chord to the cubic whose slopes exceed the chord's by these at its ends."""
    return np.asarray(share * (1 - share) * ((1 - share) * first - share * last))


def nearest_to_origin(starts: Floats, chords: Floats) -> tuple[Floats, Floats, Floats]:
    """Of each chord: the share of it at which it is nearest, that distance, and its length."""
    lengths = np.linalg.norm(chords, axis=-1)
    shares = np.clip(-(starts * chords).sum(axis=-1) / (lengths**2 + 1e-300), 0, 1)
    return shares, np.linalg.norm(starts + shares[..., None] * chords, axis=-1), lengths


def share_passing(point: Floats, chord: Floats) -> float:
    """The share of a chord from the origin at which it passes close to a point; else 0."""
    share = float(point @ chord / (chord @ chord))
    near = np.linalg.norm(point - share * chord) < CLOSE * np.linalg.norm(chord)
    return share if near and 0 < share <= 1 else 0.0


def off_cubics(points: Floats, nodes: Floats, tangents: Floats) -> Floats:
    """The way from each point to the cubic over its nearest chord. NaN where there is none."""
    starts, chords = nodes[:-1], np.diff(nodes, axis=0)
    squares = (chords**2).sum(axis=1) + 1e-300
    along = points @ chords.T - (starts * chords).sum(axis=1)
    shares = (along / squares).clip(0, 1)
    # Squared distances, less each point's own square.
    apart = (
        (starts**2).sum(axis=1) - 2 * points @ starts.T + shares * (shares * squares - 2 * along)
    )
    k = apart.argmin(axis=1)
    share, chord = shares[np.arange(len(k)), k, None], chords[k]
    slopes = (t * (squares[k] / (t * chord).sum(axis=1))[:, None] for t in tangents[[k, k + 1]])
    return starts[k] + share * chord + bulge(share, *(s - chord for s in slopes)) - points


def on_curve(points: Floats, nodes: Floats, units: Floats) -> Flags:
    """``units`` has a row for each point. A row of NaN in ``nodes`` parts two curves."""
    found = np.zeros(len(points), bool)
    chords = np.nan_to_num(np.diff(nodes, axis=0, append=nodes[-1:]))
    count = max(_BATCH // max(len(nodes), 1), 1)
    for first in range(0, len(points) if len(nodes) else 0, count):
        x, unit = points[first : first + count], units[first : first + count]
        # Along the last axis alone, most pairs of a point and a chord are too far apart.
        longest = np.linalg.norm(chords / unit.min(axis=0), axis=1)
        reach = (_BULGE * longest + _SAME) * unit[:, -1].max() + np.abs(chords[:, -1]) / 2
        point, node = np.nonzero(np.abs(x[:, -1:] - (nodes + chords / 2)[:, -1]) <= reach)
        offsets, along = (nodes[node] - x[point]) / unit[point], chords[node] / unit[point]
        _, misses, lengths = nearest_to_origin(offsets, along)
        found[first + point[misses <= _BULGE * lengths + _SAME]] = True
    return found
