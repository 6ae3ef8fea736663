"""Whether points lie on a curve that is known only at its nodes."""

import numpy as np

from kernels.table import Flags, Floats

_BULGE = 0.06  # of a chord's length: three times what a step's greatest turn allows
_SAME = 1e-6
_BATCH = 2**21  # numbers


def on_curve(points: Floats, nodes: Floats, units: Floats) -> Flags:
    """``units`` has a line for each point. A line of NaN in ``nodes`` parts two curves."""
    found, count = np.zeros(len(points), bool), max(_BATCH // max(nodes.size, 1), 1)
    for first in range(0, len(points) if len(nodes) else 0, count):
        part = slice(first, first + count)
        offsets = (nodes - points[part, None]) / units[part, None]
        chords = np.diff(offsets, axis=1, append=offsets[:, -1:])
        chords = np.where(np.isnan(chords), 0.0, chords)
        lengths = np.linalg.norm(chords, axis=2)
        shares = np.clip(-(offsets * chords).sum(axis=2) / (lengths**2 + 1e-300), 0, 1)
        misses = np.linalg.norm(offsets + shares[:, :, None] * chords, axis=2)
        found[part] = (misses <= _BULGE * lengths + _SAME).any(axis=1)
    return found
