"""The roots in what a proof has left: one in each enclosure, and one in each small cluster.

Krawczyk's test fails at a multiple root, and on the edge of the field's domain, as at x = 1 under
(1 - x)^a. But pruning leaves only a cluster of boxes there, within rounding of the root.
"""

import numpy as np

from kernels.simd.interval import EPSILON, TINY
from kernels.table import Flags, Floats
from sweep.dynamics.roots.boxes import Boxes
from sweep.dynamics.roots.proof import Proof
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.tolerances import NUDGE, SAME
from sweep.numerics import tracking
from sweep.numerics.rows import every, some

_WIDE = 0.1  # of a variable's size: a longer cluster is no one point


def roots(finder: Finder, proof: Proof, p: Floats) -> tuple[Found, Flags]:
    """They have no hits. The flags are on the cells that have more left than small clusters."""
    simple, box = proof.roots, finder.box
    x = _point(finder, simple)
    # The rates of the absent were not asked for.
    real = every(simple.present | (finder.residual(x, at := p[simple.cell]) == 0))
    if not real.all():  # as for x log(K / x), which is 0 only in the limit
        low, high = finder.steady.residual.enclosure(0.0, 0.0, x[~real], x[~real], at[~real])
        real[~real] = every(simple.present[~real] | ((low == 0) & (high == 0)))
    simple, x = simple[real], x[real]

    clusters = proof.exhausted.clusters(SAME, box.floor)
    wide = some(clusters.width > _WIDE * (np.abs(clusters.middle) + box.usual))
    open_ = np.isin(np.arange(len(p)), np.append(proof.left.cell, clusters.cell[wide]))
    new, old = tracking.partners(clusters.cell, simple.cell)
    known = np.isin(np.arange(len(clusters)), new[clusters[new].meet(simple[old])])
    clusters = clusters[~known & ~open_[clusters.cell]]
    if len(clusters):
        clusters = clusters[_vanishes(finder, clusters, p[clusters.cell])]

    cell, x = np.append(simple.cell, clusters.cell), np.vstack([x, _point(finder, clusters)])
    return Found(cell, x, np.zeros(len(x), np.intp))[finder.holds(x, p[cell])], open_


def _point(finder: Finder, boxes: Boxes) -> Floats:
    """The middle; or zero, or a number of half the known digits, which is there by no accident."""
    x, box = boxes.middle, finder.box
    place = np.floor(np.log10(np.abs(x) * (boxes.width + EPSILON * np.abs(x))) / 2)
    up, down = 10 ** np.maximum(-place, 0), 10 ** np.maximum(place, 0)
    for simpler in (np.round(x * up / down) * down / up, 0.0):
        x = np.where((boxes.low <= simpler) & (simpler <= boxes.high), simpler, x)
    return np.asarray((x - box.model.whole_turns(boxes.high)).clip(box.low, box.high))


def _vanishes(finder: Finder, boxes: Boxes, p: Floats) -> Flags:
    """Whether the field is zero there, or tends to it. At a pole or a jump it only changes sign.

    The range of a continuous rate over a box is far smaller than that over a much wider one.
    """
    margin = (boxes.width + EPSILON * np.abs(boxes.middle) + TINY) / NUDGE
    near, far = (
        finder.steady.residual.enclosure(0.0, 0.0, boxes.low - more, boxes.high + more, p)
        for more in (0.0, margin)
    )
    width = near[1] - near[0]
    tends = np.isfinite(width) & (width <= (far[1] - far[0]) / 2) & (near[0] <= 0) & (near[1] >= 0)
    return every(tends | (finder.residual(_point(finder, boxes), p) == 0))
