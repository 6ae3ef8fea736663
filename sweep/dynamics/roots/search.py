"""Finding every equilibrium of each cell: Newton's method from starts on every face of the box."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.cancel import checkpoint
from kernels.methods import multistart
from kernels.routines import find_roots
from kernels.simd.rounding import NOISE
from kernels.table import WIDTH, Flags, Floats, Indices
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.following import follow
from sweep.dynamics.roots.tolerances import FLAT, NUDGE, ROUNDING, SAME
from sweep.dynamics.system import SteadyProblem
from sweep.numerics import linear, spread, tracking
from sweep.numerics.angles import nearest_turns
from sweep.numerics.rows import Rows, every, largest, some

MOST_FACES = 1024  # all faces of ten species
_STARTS = 16  # on a face, for each of its dimensions
_ALL_STARTS = 4096  # on all faces, unless each then gets less than one pack
_RARE = 5  # hits: with these, a root that is as hard to reach is missed in under 1% of searches
_RETRIES = 3  # each with four times the starts, while they find more
_SHORTEST = 2.0**-10  # of the way to a cell: a root that needs shorter steps ends, as at a fold
_MOST_STEPS = 64
OF_START = 1e-9  # in a search without a scale, a smaller share of the start is zero
_BATCH = 2**20  # numbers in the starts of one call
_WORK = 2**29  # starts in one call, or in one cell, times the cube of the number of variables


@dataclass(frozen=True)
class Found(Rows):
    """Equilibria, a row for each, in the order of their cells."""

    cell: Indices
    state: Floats
    hits: Indices

    @classmethod
    def joined(cls, parts: Sequence["Found"]) -> "Found":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        whole = cls(*map(np.concatenate, columns))
        return whole[np.argsort(whole.cell, kind="stable")]


@dataclass(frozen=True)
class Finder:
    steady: SteadyProblem
    box: Box

    def residual(self, x: Floats, p: Floats) -> Floats:
        return self.steady.residual(0.0, x, p)

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        return self.steady.jacobian(0.0, x, p)

    def newton_step(self, x: Floats, p: Floats) -> Floats:
        return -linear.solved(self.jacobian(x, p), self.residual(x, p))

    def scale(self, x: Floats) -> Floats:
        """A length over which the residual changes, for each variable at ``x``."""
        return np.abs(x) + self.box.least

    def snapped(self, x: Floats, p: Floats) -> Floats:
        """With exact zeros for populations that only feed each other, as E and I do."""
        structure = self.steady.structure
        tiny = structure.relative & ~structure.invariant & (x != 0)
        tiny &= np.abs(x) < SAME * self.box.least
        return np.where(self.steady.unfed(tiny, 0.0, x, p), 0.0, x)

    def denoised(self, x: Floats, p: Floats) -> Floats:
        """With zeros for the coordinates that are no larger than their own uncertainty."""
        return np.where(np.abs(x) < 1e3 * self.uncertainty(x, p), 0.0, x)

    def uncertainty(self, x: Floats, p: Floats) -> Floats:
        """How far off each coordinate of a simple root may be."""
        noise = np.abs(self.residual(x, p)) + NOISE * self.steady.residual.rounding(0.0, x, p)
        jacobian = np.nan_to_num(self.jacobian(x, p))
        regular = np.isfinite(np.linalg.slogdet(jacobian)[1])
        doubt = np.zeros_like(x)
        doubt[regular] = linear.applied(np.abs(np.linalg.inv(jacobian[regular])), noise[regular])
        return doubt

    def lacking(self, x: Floats, p: Floats) -> Flags:
        """The populations at zero that would stay there if the others or the parameters moved."""
        nearby, moved = x + NUDGE * self.scale(x), p + NUDGE * (p + (p == 0))
        return self.steady.unfed(self.steady.structure.relative & (x == 0), 0.0, nearby, moved)

    @property
    def most_starts(self) -> int:
        return max(_WORK // self.steady.n**3, 4 * WIDTH)

    @property
    def coverage(self) -> dict[str, object]:
        """For the store."""
        return self.box.attributes | {
            "search_faces": len(self.faces()[0]),
            "search_can_be_absent": int(self.steady.absent(self.box.anchor).sum()),
            "search_starts": len(self.starts(1)),
        }

    def faces(self) -> tuple[Flags, bool]:
        """The absent variables of each face, and whether that is all of them."""
        able = np.flatnonzero(self.steady.absent(self.box.anchor)).tolist()
        chosen = itertools.islice(spread.subsets(able), min(MOST_FACES, self.most_starts // WIDTH))
        faces = [np.isin(range(self.steady.n), subset) for subset in chosen]
        return np.array(faces), len(faces) == 2 ** len(able)

    def starts(self, effort: int, skip: int = 0) -> Floats:
        """Points on each face, the smallest faces first: their roots are the exact ones."""
        box, faces, points = self.box, self.faces()[0], []
        for face in sorted(faces, key=lambda face: -face.sum()):
            free = ~face
            count = min(_STARTS * min(free.sum(), WIDTH), max(_ALL_STARTS // len(faces), WIDTH))
            count = min(count * effort, self.most_starts // len(faces))
            on_face = np.zeros((count if free.any() else 1, len(face)))
            if free.any():
                ends = box.low[free], box.high[free], box.anchor[free]
                on_face[:, free] = spread.in_box(len(on_face), *ends, box.decades, skip)
            on_face[0] = np.where(self.steady.structure.invariant, on_face[0], box.anchor)
            points.append(on_face)
        return np.concatenate([*points, box.hints.reshape(-1, self.steady.n)])

    def roots(self, p: Floats, starts: Floats, scale_free: bool = False) -> Found:
        """The distinct roots of each cell, from ``starts``: [cell or 1, start, variable].

        In a ``scale_free`` search, each start sets the scale of zero, and not the box.
        """
        box, steady = self.box, self.steady
        most = min(_BATCH // self.steady.n, self.most_starts)
        parts, batch = [], max(most // max(starts.shape[1], 1), 1)
        for chosen, residual in steady.residual.by_cell(p):
            rows = dataclasses.replace(steady.jacobian_rows, arithmetic=residual.arithmetic)
            for cells in np.split(chosen, range(batch, len(chosen), batch)):
                checkpoint()
                own = starts if len(starts) == 1 else starts[cells]
                search = multistart.Search(p[cells], own, box.low, box.high, box.floor, steady.wrap)
                options = OF_START * scale_free, steady.structure.invariant
                cell, state, hits = find_roots(residual, rows, search, *options)
                parts.append(Found(cells[cell], state, hits))
        whole = Found.joined(parts)
        whole = whole[~self._are_false(whole.state, p[whole.cell])]
        x, at = whole.state, p[whole.cell]
        x[:] = self.denoised(x, at) if scale_free else self.snapped(x, at)
        return whole[self.holds(x, at)]

    def holds(self, x: Floats, p: Floats) -> Flags:
        """Whether each root keeps to the bounds of the definitions."""
        if not self.box.model.bounded:
            return np.ones(len(x), bool)
        return self.box.holds(x, p, self.scale(x), FLAT)

    def _are_false(self, x: Floats, p: Floats) -> Flags:
        """Points that passed only because a variable is far below the scale given to it.

        Their rates are not small beside their own terms, and Newton's method would go far.
        """
        rates, jacobian = self.residual(x, p), self.jacobian(x, p)
        false = some(np.abs(rates) > SAME * linear.applied(np.abs(jacobian), np.abs(x)))
        steps = linear.solved(jacobian[false], rates[false])
        false[false] = some(np.abs(steps) > self.scale(x[false]))
        return false

    def are_poles(self, x: Floats, p: Floats) -> Flags:
        """Newton's steps are short at a pole too. But there a rate falls off to both sides.

        A point counts as one if the field has no value there, nor to either side.
        """
        move = np.sqrt(NUDGE) * self.scale(x) * spread.generic_point(x.shape[1])
        sides = [
            np.abs(self.residual(y, p)) + ROUNDING * self.steady.terms(0.0, y, p)
            for y in (x + move, x - move)
        ]
        own, beside = np.abs(self.residual(x, p)), np.fmax(*sides)
        return some((own > beside) | (np.isnan(own) & np.isnan(beside)))

    def polished(self, x: Floats, p: Floats) -> Floats:
        """The root that each point leads to, or NaN."""
        found, result = self.roots(p, x[:, None]), np.full_like(x, np.nan)
        result[found.cell] = found.state
        return result

    def followed(self, x: Floats, p: Floats, goal: Floats) -> Floats:
        """What the roots ``x`` at ``p`` become at ``goal``; NaN for those that end on the way.

        Across a steep switch, one step of the parameters lands on another root, or on none.
        """

        def attempt(roots: Indices, points: Floats, step: Floats) -> tuple[Floats, Flags, Floats]:
            here, done = points[:, :-1], points[:, -1:]
            ahead = np.minimum(done + step[:, None], 1.0)
            near, far = (p[roots] * (1 - share) + goal[roots] * share for share in (done, ahead))
            there = self.polished(here, far)
            sure = self._heads_for(here, there, far) & self._heads_for(there, here, near)
            step = (ahead - done)[:, 0] * np.where(sure, 2.0 * (ahead[:, 0] < 1), 0.25)
            return np.hstack([there, ahead]), sure, step

        start = np.column_stack([x, np.zeros(len(x))])
        end = follow(attempt, start, np.ones(len(x)), _SHORTEST, _MOST_STEPS)
        return np.where(end[:, -1:] == 1, end[:, :-1], np.nan)

    def _heads_for(self, x: Floats, root: Floats, p: Floats) -> Flags:
        """Whether Newton's first step from ``x`` already ends twice as near ``root``."""
        scale, move = self.scale(x) + np.abs(root), root - x
        move -= nearest_turns(move, self.steady.wrap)
        length = largest(np.abs(move) / scale)
        astray = largest(np.abs(self.newton_step(x, p) - move) / scale)
        return (length < SAME) | (astray < length / 2)  # the first needs no regular Jacobian

    def search(self, p: Floats, shape: Sequence[int], effort: int = 1) -> tuple[Found, Flags]:
        """The equilibria of a block of cells, and the cells in which new ones kept turning up."""
        starts = self.starts(effort)
        found, doubtful = self.roots(p, starts[None]), np.zeros(len(p), bool)
        # A root that few starts reach suggests others that none did.
        rare = found[(found.hits < _RARE) & ~every(self.steady.absent(found.state))]
        doubtful[rare.cell[self.isolated(rare, p)]] = True
        for retry in range(1, _RETRIES + 1):
            if not doubtful.any():
                break
            cells = np.flatnonzero(doubtful)
            others = self.starts(max(4**retry // effort, 1), len(starts) * 4**retry)
            found, doubtful = self.extended(found, self._roots_in(cells, p, others[None]), p)
        gained = np.ones(len(p), bool)
        for _ in range(sum(shape)):
            more = self._from_neighbours(found[self.isolated(found, p)], p, shape, gained)
            found, gained = self.extended(found, more, p)
            if not gained.any():
                break
        return found, doubtful | gained

    def _roots_in(self, cells: Indices, p: Floats, starts: Floats) -> Found:
        found = self.roots(p[cells], starts)
        return Found.joined([dataclasses.replace(found, cell=cells[found.cell])])

    def are_simple(self, x: Floats, p: Floats, scale: Floats) -> Flags:
        matrix = linear.equilibrated(self.jacobian(x, p), scale)[0]
        return np.asarray(linear.solve(matrix, x, FLAT)[1] == 0)

    def isolated(self, found: Found, p: Floats) -> Flags:
        """Which roots are isolated. On a line of them each start finds another, hit only once."""
        once = np.flatnonzero(found.hits == 1)
        x, at, result = found.state[once], p[found.cell[once]], found.hits > 1
        result[once] = self.are_simple(x, at, self.scale(x))
        # Just beside a line the Jacobian is regular, but one more step takes that away.
        points = x, x + self.newton_step(x, at)
        now, then = (np.linalg.slogdet(self.jacobian(y, at))[1] for y in points)
        result[once] &= ~(then < now - 1)
        return result

    def _from_neighbours(self, found: Found, p: Floats, shape: Sequence[int], new: Flags) -> Found:
        """What the roots of the ``new`` cells lead to in a neighbour that has fewer."""
        counts = np.bincount(found.cell, minlength=len(p))
        roots, cells = [np.arange(0)], [np.arange(0)]
        for axis in range(len(shape)):
            before, after = tracking.stepped(np.arange(len(p)), shape, axis)
            for source, target in ((before, after), (after, before)):
                richer = (counts[source] > counts[target]) & new[source]
                pair, root = tracking.partners(source[richer], found.cell)
                roots.append(root)
                cells.append(target[richer][pair])
        seed, cell = found[np.concatenate(roots)], np.concatenate(cells)
        there = self.followed(seed.state, p[seed.cell], p[cell])
        return self._roots_in(cell, p, np.where(np.isnan(there), seed.state, there)[:, None])

    def extended(self, found: Found, more: Found, p: Floats) -> tuple[Found, Flags]:
        """``found`` with the isolated roots of ``more`` that are new, and the cells that gained."""
        more = self.unknown(found, more[self.isolated(more, p)])
        return Found.joined([found, more]), np.bincount(more.cell, minlength=len(p)) > 0

    def unknown(self, found: Found, more: Found) -> Found:
        """The roots of ``more`` that ``found`` lacks, each once."""
        new, other = tracking.partners(more.cell, np.concatenate([found.cell, more.cell]))
        state = np.concatenate([found.state, more.state])[other]
        near = largest(np.abs(more.state[new] - state) / self.scale(state)) < SAME
        return more[~np.isin(np.arange(len(more)), new[near & (other < len(found) + new)])]
