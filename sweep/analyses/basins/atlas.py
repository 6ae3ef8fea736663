"""From the outlines of all chunks to one numbering of the attractors, and their basins' shares."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Floats, Indices
from sweep.analyses.basins.block import Labeller, column
from sweep.dynamics.attractors.attractor import Attractor
from sweep.flags import AttractorKind, Reason, Unlabelled
from sweep.numerics import tracking
from sweep.numerics.angles import on_circle

_REACH = 0.35  # of the box: an attractor further than this from the last cell's is another one
_MOST_TRACKS = 24  # past this, an index is used again for an attractor that comes later


@dataclass(frozen=True)
class Atlas:
    """The distinct attractors of all cells."""

    attractors: list[Attractor]
    index: Indices  # of each attractor, the same from cell to cell
    guesses: Floats  # for each, the shortest shock so far: [origin, target]
    keys: list[Indices]  # for each chunk, the index of each of its own attractors
    counts: Indices  # cell, box, index and count
    reasons: Indices  # for each cell, the commonest among its undecided starts

    @classmethod
    def of(cls, labeller: Labeller, outlines: Sequence[dict[str, Any]]) -> "Atlas":
        attractors: list[Attractor] = []
        guesses, real, transient, places = [], [], [], []
        of_cell: dict[int, list[int]] = defaultdict(list)
        for outline in outlines:
            earlier, place = {cell: list(of_cell[cell]) for cell in outline["cell"].tolist()}, []
            for k, attractor in enumerate(labeller.attractors(outline)):
                guess = outline["guess"][k]
                for number in earlier[attractor.cell]:
                    if merged := labeller.merged(attractors[number], attractor):
                        attractors[number] = merged
                        break
                else:
                    number = len(attractors)
                    of_cell[attractor.cell].append(number)
                    attractors.append(attractor)
                    guesses.append(guess)
                    real.append(False)
                    transient.append(False)
                transient[number] |= outline["transient"][k]
                real[number] |= not outline["on_face"][k]
                if _length(guess) < _length(guesses[number]):
                    guesses[number] = guess
                place.append(number)
            places.append(np.array(place, np.intp))

        chosen = np.flatnonzero(np.greater(real, transient))
        index = np.where(transient, Unlabelled.UNDECIDED.value, Unlabelled.NEUTRAL.value)
        attractors = [attractors[number] for number in chosen]
        index[chosen] = _followed(attractors, labeller)
        keys = [index[place] for place in places]
        counts = np.hstack([outline["counts"] for outline in outlines])
        labels = (outline["counts"][2] for outline in outlines)
        counts[2] = np.concatenate(list(map(relabelled, labels, keys)))
        shaped = np.reshape(guesses, (-1, 2, labeller.evolution.steady.n))
        reasons = np.zeros((labeller.starts.parameters.size, len(Reason)), np.intp)
        for outline, key in zip(outlines, keys, strict=True):
            reasons[outline["cells"]] += outline["reasons"]
            cell, _, label, count = outline["counts"]
            left = (label >= 0) & (relabelled(label, key) == Unlabelled.UNDECIDED)
            np.add.at(reasons[:, Reason.TRANSIENT], cell[left], count[left])
        return cls(attractors, index[chosen], shaped[chosen], keys, counts, reasons.argmax(axis=1))

    def shares(self, cells: int, count: int) -> Floats:
        """The share of each label in each cell: the indices, then the labels below zero."""
        totals = np.zeros((cells, count + len(Unlabelled)))
        np.add.at(totals, (self.counts[0], self.counts[2]), self.counts[3])
        return np.asarray(totals / totals.sum(axis=1, keepdims=True))

    def entropies(self, cells: int) -> tuple[Floats, Floats]:
        """Basin entropy and boundary basin entropy (Daza et al. 2016), without undecided starts."""
        cell, box, label, count = self.counts[:, self.counts[2] >= Unlabelled.ESCAPED]
        boxes, place = np.unique(box * cells + cell, return_inverse=True)
        span = label.max(initial=0) + 2
        pairs, pair = np.unique(place * span + label + 1, return_inverse=True)
        share = np.bincount(pair, count) / np.bincount(place, count)[pairs // span]
        entropy = np.bincount(pairs // span, -share * np.log(share))
        total, filled, mixed = (
            np.bincount(boxes % cells, w, cells) for w in (entropy, None, entropy > 0)
        )
        return total / filled + 0.0, total / mixed


def relabelled(labels: Indices, key: Indices) -> Indices:
    """Labels by a chunk's own numbering, turned into indices."""
    return np.append(key, np.arange(-len(Unlabelled), 0))[labels]


def _length(guess: Floats) -> float:
    return float(np.nan_to_num(np.linalg.norm(guess[1] - guess[0]), nan=np.inf))


def _followed(attractors: list[Attractor], labeller: Labeller) -> Indices:
    """Indices that follow each attractor from cell to cell, whatever order they were found in."""
    if not attractors:
        return np.zeros(0, np.intp)
    wrap, shape = labeller.evolution.steady.wrap, labeller.starts.parameters.shape
    names = "minimum", "maximum", "mean", "extinct", "cell", "kind", "period"
    low, high, mean, extinct, cell, regime, period = (column(attractors, name) for name in names)
    # A collapse has no place, and a heteroclinic loop no mean.
    low, high = np.nan_to_num(low), np.nan_to_num(high)
    mean = np.where(np.isnan(mean), (low + high) / 2, mean)
    scale = np.maximum(labeller.starts.width, high.max(axis=0) - low.min(axis=0))
    # An angle that goes round sits at the centre of its circle.
    radius = np.where(high - low < 0.999 * wrap, 1 / 6, 0.0)[:, wrap > 0]
    sizes = [(values / scale)[:, wrap == 0] for values in (mean, 0.3 * high, 0.3 * low)]
    position = np.hstack([*sizes, *on_circle(mean, wrap, radius)])
    # Those with the most extinctions come first.
    marks = np.column_stack([regime != AttractorKind.COLLAPSED, -extinct.sum(axis=1), extinct])
    kind = np.unique(marks, axis=0, return_inverse=True)[1]
    period = np.where(regime == AttractorKind.PERIODIC, np.log(period).round(2), 0.0)
    order = np.lexsort([*(position.T[::-1] + 1e-3 * np.pi).round(2), period, regime, cell, kind])

    items = tracking.Items(cell[order], kind[order], position[order])
    track = tracking.tracks(items, tracking.links(items, shape, _REACH))
    if track.max() >= _MOST_TRACKS:
        whole = tuple(slice(0, size) for size in shape)
        index = tracking.stitch([tracking.outline(items, track, whole, shape)], 0.0)[0][track]
    else:
        index = np.argsort(np.argsort(np.unique(track, return_index=True)[1]))[track]
    return index[np.argsort(order)]
