"""All equilibria in a box, and the proof that there are no others: branch and prune on each face.

A box is narrowed, dropped if it holds no root, and otherwise split. At first each box serves all
cells, which are split in turn once they differ too much. What cannot be narrowed further must pass
Krawczyk's test, or it stays unexamined.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernels.cancel import checkpoint
from kernels.contractor import Contractor
from kernels.methods.krawczyk import Advice
from kernels.simd.interval import EPSILON, TINY
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.boxes import Boxes
from sweep.dynamics.roots.groups import Groups
from sweep.dynamics.roots.search import Finder
from sweep.flags import Obstacle
from sweep.numerics import spread, tracking
from sweep.numerics.rows import every, some

MOST_VARIABLES = 16  # the work grows exponentially
_INFLATIONS = 4  # each by so many times the box's width
_BATCH = 2**15  # boxes in one step


@dataclass(frozen=True)
class Proof:
    """Each root of a cell lies in one of its boxes."""

    roots: Boxes  # each holds exactly one
    exhausted: Boxes  # they can be neither narrowed nor settled
    left: Boxes  # there was no budget for them
    obstacle: Indices  # of each cell

    @property
    def rest(self) -> Boxes:
        return Boxes.joined([self.exhausted, self.left])

    def improved(self, cells: Indices, other: "Proof") -> "Proof":
        """With ``other``, which is about these cells, in their place."""
        parts = [
            Boxes.joined([old[~np.isin(old.cell, cells)], replace(new, cell=cells[new.cell])])
            for old, new in zip(
                *([p.roots, p.exhausted, p.left] for p in (self, other)), strict=True
            )
        ]
        obstacle = self.obstacle.copy()
        obstacle[cells] = other.obstacle
        return Proof(parts[0], parts[1], parts[2], obstacle)


def prove(finder: Finder, p: Floats, shape: Sequence[int], budget: float) -> Proof:
    """For a block of cells, each of which may examine ``budget`` boxes."""
    box, steady = finder.box, finder.steady
    small = steady.n <= MOST_VARIABLES and finder.faces()[1] and len(p)
    if small and (contractor := steady.kind(steady.model).contractor()):
        return _Prover(contractor, finder, Groups.of(p, shape)).proof(budget)
    present, cells = np.ones((len(p), steady.n), bool), np.arange(len(p))
    whole = Boxes(cells, present, box.low * present, box.high * present)
    return Proof(whole[cells[:0]], whole[cells[:0]], whole, np.full(len(p), Obstacle.NOT_TRIED))


class _Step(NamedTuple):
    narrowed: Boxes
    image: Boxes  # Krawczyk's
    advice: Indices
    point: Floats  # at which to split
    smooth: Flags


@dataclass(frozen=True)
class _Prover:
    contractor: Contractor
    finder: Finder
    groups: Groups

    @functools.cached_property
    def _facts(self) -> Floats:
        groups, box = self.groups, self.finder.box
        # Around a 0/0 point, each smaller scale costs as much as the one before.
        floor = box.floor * np.where(self.finder.steady.structure.singular, 1.0, EPSILON)
        sizes = np.tile(np.append(floor, box.usual), (len(groups.size), 1))
        return np.column_stack([sizes, groups.ends, groups.size > 1])

    @property
    def _has_face(self) -> Flags:
        return np.asarray(self.contractor.shape.per_head & (self.finder.box.anchor == 0))

    def _step(self, boxes: Boxes) -> _Step:
        facts = self._facts.take(boxes.cell, 0)
        found = self.contractor(np.hstack([boxes.low, boxes.high, boxes.present, facts]))
        ends, (advice, point, smooth) = np.split(found[:, :-3], 4, axis=1), found[:, -3:].T
        narrowed, image = (Boxes(boxes.cell, boxes.present, *ends[k : k + 2]) for k in (0, 2))
        return _Step(narrowed, image, advice.astype(np.intp), point, smooth > 0)

    def _faces(self) -> Boxes:
        box, absent = self.finder.box, spread.subsets(np.flatnonzero(self._has_face).tolist())
        present = np.array([~np.isin(range(len(box.low)), each) for each in absent])
        # A turn begins at no round number, or a root would lie at both its ends.
        shift = box.wrap * spread.generic_point(1)
        ends = ((end - shift) * present for end in (box.low, box.high))
        return Boxes(np.zeros(len(present), np.intp), present, *ends)

    def _pruned(self, budget: float) -> tuple[Boxes, Boxes]:
        """The boxes that cannot be narrowed, and those that the budget has left."""
        groups, boxes = self.groups, self._faces()
        work, exhausted, left = np.zeros(len(groups.size)), [], [boxes[np.arange(0)]]
        while len(boxes):
            checkpoint()
            waiting = boxes[np.arange(_BATCH, len(boxes))]
            boxes = boxes[np.arange(_BATCH)] if len(waiting) else boxes
            work += np.bincount(boxes.cell, minlength=len(work)) / np.maximum(groups.size, 1)
            if (late := groups.inherited(work)[boxes.cell] > budget).any():
                left.append(boxes[late].hulls(boxes[late].place))
                boxes = boxes[~late]
            boxes, _, advice, point, _ = self._step(boxes)
            done, single = advice == Advice.EXHAUSTED.value, boxes.cell >= groups.first_single
            exhausted.append(boxes[done & single])
            cut = np.flatnonzero(advice >= 0)
            lower, upper, side = boxes[cut], boxes[cut], (np.arange(len(cut)), advice[cut])
            lower.high[side] = upper.low[side] = point[cut]
            again, parts = boxes[advice == Advice.AGAIN.value], groups.split(boxes[done & ~single])
            boxes = Boxes.joined([waiting, again, lower, upper, parts])
        return Boxes.joined(exhausted), Boxes.joined(left)

    def _tested(self, boxes: Boxes) -> tuple[Boxes, Boxes, Flags]:
        """Krawczyk's test on ever wider boxes round each: the last one, its image, and the result.

        Rounding may reach beyond a narrow box, so each covers the image of the one before (Rump).
        """
        around, image = (boxes[np.arange(len(boxes))] for _ in range(2))
        passed = np.zeros(len(boxes), bool)
        for _ in range(_INFLATIONS):
            own, last = boxes[~passed], image[~passed]
            low, high = np.fmin(own.low, last.low), np.fmax(own.high, last.high)
            margin = _INFLATIONS * (high - low + EPSILON * np.abs(low) + TINY) * own.present
            around[~passed] = wider = replace(own, low=low - margin, high=high + margin)
            image[~passed] = found = self._step(wider).image
            within = (found.low > wider.low) & (found.high < wider.high)
            passed[~passed] = every(within | ~own.present)
        return around, image, passed

    def _refined(self, roots: Boxes) -> Boxes:
        """Narrowed for as long as that gains digits."""
        going = np.arange(len(roots))
        while len(going):
            before = roots[going]
            roots[going] = after = self._step(before).narrowed
            gains = (after.width < before.width / 2) & (after.width > EPSILON * np.abs(after.low))
            going = going[some(gains & ((after.low > 0) | (after.high < 0)))]
        return roots

    def proof(self, budget: float) -> Proof:
        box, by_cell = self.finder.box, self.groups.by_cell
        boxes, left = self._pruned(budget)
        around, roots, passed = self._tested(boxes)
        roots[passed] = self._refined(roots[passed])
        # A species that is present at zero is absent too: two roots have merged.
        passed &= ~some(boxes.present & self._has_face & (roots.low <= 0) & (roots.high >= 0))
        inside = every((roots.low <= box.high) & (roots.high >= box.low) | (box.wrap > 0))
        chosen = np.flatnonzero(passed & inside)
        repeated, doubtful = _repeats(roots[chosen], around[chosen])
        passed[chosen[doubtful]] = False

        smooth = self._step(boxes[~passed]).smooth
        roots, boxes, left = map(by_cell, (roots[chosen[~repeated]], boxes[~passed], left))
        obstacle = np.zeros(self.groups.size[0], np.intp)
        obstacle[boxes.cell] = Obstacle.DEGENERATE
        obstacle[boxes.cell[~smooth]] = Obstacle.SINGULAR
        obstacle[left.cell] = Obstacle.BUDGET
        return Proof(roots, boxes, left, obstacle)


def _repeats(roots: Boxes, alone: Boxes) -> tuple[Flags, Flags]:
    """The roots that meet an earlier one; and of those, the ones that may yet be another.

    Each is ``alone`` in a wider box.
    """
    pairs = np.array(tracking.partners(roots.place, roots.place))
    first, second = pairs[:, pairs[0] < pairs[1]]
    meet = roots[first].meet(roots[second])
    first, second, rows = first[meet], second[meet], np.arange(len(roots))
    same = alone[first].hold(roots[second]) | alone[second].hold(roots[first])
    return np.isin(rows, second), np.isin(rows, second[~same])
