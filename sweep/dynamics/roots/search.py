"""Finding every equilibrium of each cell: Newton's method from starts on every face of the box."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.cancel import checkpoint
from kernels.methods import multistart
from kernels.routines import Function, Structure, find_roots
from kernels.simd.rounding import NOISE
from kernels.table import WIDTH, Flags, Floats, Indices
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.following import followed
from sweep.model.compiled import Compiled
from sweep.numerics import linear, spread, tracking
from sweep.numerics.rows import every, largest, some

MOST_FACES = 1024  # all faces of ten species
_STARTS = 16  # on a face, for each of its dimensions
_MOST_STARTS = 128  # on a face
_CROWD = 64  # with more faces than this, each gets one pack of starts
_RARE = 5  # hits: with these, a root that is as hard to reach is missed in under 1% of searches
_RETRIES = 3  # each with four times the starts, while they find more
_SPREADS = 64  # times that roots are passed on to neighbouring cells
_REGULAR = 1e-7  # the least singular value of a simple root's equilibrated Jacobian
_TINY = 1e-6  # of the least scale that is searched
_OF_START = 1e-9
_SLACK = 1e-9  # by which a root may break the bounds of a definition
_BATCH = 2**20  # numbers in the starts of one call
_WORK = 2**29  # starts in one call, or in one cell, times the cube of the number of variables


@dataclass(frozen=True)
class Found:
    """Equilibria, a line for each, in the order of their cells."""

    cell: Indices
    state: Floats
    hits: Indices

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Flags | Indices) -> "Found":
        return Found(self.cell[chosen], self.state[chosen], self.hits[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Found"]) -> "Found":
        whole = cls(
            *(np.concatenate(c) for c in zip(*(vars(p).values() for p in parts), strict=True))
        )
        return whole[np.argsort(whole.cell, kind="stable")]


@dataclass(frozen=True)
class Finder:
    """A model's compiled field and a box. It can be pickled."""

    field: Function
    jacobian_rows: Function
    structure: Structure
    wrap: Floats
    box: Box

    @classmethod
    def of(cls, compiled: Compiled, box: Box) -> "Finder":
        return cls(compiled.field, compiled.jacobian, compiled.structure, compiled.wrap, box)

    def suited_to(self, p: Floats) -> "Finder":
        """For these cells. Where a whole rate cancels, its noise must not pass for a slope."""
        box = self.box
        x = box.low + box.width * spread.generic_point(self.field.n)
        if not self.field.cancels(np.broadcast_to(x, (len(p), len(x))), p):
            return self
        return dataclasses.replace(
            self, field=self.field.clean, jacobian_rows=self.jacobian_rows.clean
        )

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        return self.jacobian_rows(0.0, x, p).reshape(-1, self.field.n, self.field.n)

    def scale(self, x: Floats) -> Floats:
        """A length over which the field changes, for each variable at ``x``."""
        return np.abs(x) + 10**-self.box.decades * self.box.width

    def absent(self, x: Floats) -> Flags:
        """The variables whose being zero puts each point on a face."""
        return self.structure.invariant & (x == 0)

    def snapped(self, x: Floats, p: Floats) -> Floats:
        """With exact zeros for populations that only feed each other, as E and I do."""
        tiny = self.structure.relative & ~self.structure.invariant & (x != 0)
        tiny &= np.abs(x) < _TINY * self.scale(0 * x)
        while tiny.any() and (fed := tiny & (self.field(0.0, x * ~tiny, p) != 0)).any():
            tiny &= ~fed
        return np.where(tiny, 0.0, x)

    def denoised(self, x: Floats, p: Floats) -> Floats:
        """With zeros for the coordinates that are no larger than their own uncertainty."""
        return np.where(np.abs(x) < 1e3 * self.uncertainty(x, p), 0.0, x)

    def uncertainty(self, x: Floats, p: Floats) -> Floats:
        """How far off each coordinate of a simple root may be."""
        noise = np.abs(self.field(0.0, x, p)) + NOISE * self.field.rounding(0.0, x, p)
        jacobian = np.nan_to_num(self.jacobian(x, p))
        regular = np.isfinite(np.linalg.slogdet(jacobian)[1])
        doubt = np.zeros_like(x)
        doubt[regular] = np.einsum(
            "cij,cj->ci", np.abs(np.linalg.inv(jacobian[regular])), noise[regular]
        )
        return doubt

    def lacking(self, x: Floats, p: Floats) -> Flags:
        """The populations at zero that would stay there if the others or the parameters moved."""
        zero = self.structure.relative & (x == 0)
        others = zero & ~self.structure.invariant
        nearby, moved = x + 1e-3 * self.scale(x), p * 1.001 + 1e-3 * (p == 0)
        while (
            others.any() and (fed := others & (self.field(0.0, nearby * ~zero, moved) != 0)).any()
        ):
            zero, others = zero & ~fed, others & ~fed
        return np.asarray(zero)

    @property
    def most_starts(self) -> int:
        return max(_WORK // self.field.n**3, 4 * WIDTH)

    @property
    def coverage(self) -> dict[str, object]:
        """For the store."""
        able = int((self.structure.invariant & (self.box.anchor == 0)).sum())
        facts = {
            "faces": len(self.faces()[0]),
            "can_be_absent": able,
            "starts": len(self.starts(1)),
        }
        return self.box.attributes | {f"search_{name}": value for name, value in facts.items()}

    def faces(self) -> tuple[Flags, bool]:
        """The absent variables of each face, and whether that is all of them."""
        able = np.flatnonzero(self.structure.invariant & (self.box.anchor == 0))
        chosen = itertools.islice(
            spread.subsets(able.tolist()), min(MOST_FACES, self.most_starts // WIDTH)
        )
        faces = [np.isin(range(self.field.n), subset) for subset in chosen]
        return np.array(faces), len(faces) == 2 ** len(able)

    def starts(self, effort: int, skip: int = 0) -> Floats:
        """Points on each face, the smallest faces first: their roots are the exact ones."""
        box, faces, points = self.box, self.faces()[0], []
        for face in sorted(faces, key=lambda face: -face.sum()):
            free = ~face
            count = min(_STARTS * free.sum(), _MOST_STARTS) if len(faces) <= _CROWD else WIDTH
            count = min(count * effort, self.most_starts // len(faces))
            on_face = np.zeros((count if free.any() else 1, len(face)))
            if free.any():
                ends = box.low[free], box.high[free], box.anchor[free]
                on_face[:, free] = spread.in_box(len(on_face), *ends, box.decades, skip)
            on_face[0] = np.where(self.structure.invariant, on_face[0], box.anchor)
            points.append(on_face)
        return np.concatenate([*points, box.hints.reshape(-1, self.field.n)])

    def roots(self, p: Floats, starts: Floats, scale_free: bool = False) -> Found:
        """The distinct roots of each cell, from ``starts``: [cell or 1, start, variable].

        In a ``scale_free`` search, what counts as zero is judged by the start, not by the box.
        """
        box, invariant = self.box, self.structure.invariant
        most = min(_BATCH // self.field.n, self.most_starts)
        parts, batch = [], max(most // max(starts.shape[1], 1), 1)
        for first in range(0, max(len(p), 1), batch):
            checkpoint()
            cells = slice(first, first + batch)
            own = starts if len(starts) == 1 else starts[cells]
            search = multistart.Search(p[cells], own, box.low, box.high, box.floor, self.wrap)
            cell, state, hits = find_roots(
                self.field, self.jacobian_rows, search, _OF_START * scale_free, invariant
            )
            parts.append(Found(first + cell, state, hits))
        whole = Found.joined(parts)
        whole = whole[~self._are_false(whole.state, p[whole.cell])]
        x, at = whole.state, p[whole.cell]
        x[:] = self.denoised(x, at) if scale_free else self.snapped(x, at)
        if not self.box.model.bounded:
            return whole
        return whole[every(self.box.room(x, at, self.scale(x)) >= -_SLACK)]

    def _are_false(self, x: Floats, p: Floats) -> Flags:
        """Points that passed only because a variable is far below the scale given to it.

        Their rates are not small beside their own terms, and Newton's method would go far.
        """
        rates, jacobian = self.field(0.0, x, p), self.jacobian(x, p)
        false = some(np.abs(rates) > _TINY * np.einsum("cij,cj->ci", np.abs(jacobian), np.abs(x)))
        steps = linear.solved(jacobian[false], rates[false])
        false[false] = some(np.abs(steps) > self.scale(x[false]))
        return false

    def polished(self, x: Floats, p: Floats) -> Floats:
        """The root that each point leads to, or NaN."""
        found, result = self.roots(p, x[:, None]), np.full_like(x, np.nan)
        result[found.cell] = found.state
        return result

    def search(self, p: Floats, shape: Sequence[int], effort: int = 1) -> tuple[Found, Flags]:
        """The equilibria of a block of cells, and the cells in which new ones kept turning up."""
        starts = self.starts(effort)
        found, doubtful = self.roots(p, starts[None]), np.zeros(len(p), bool)
        # A root that few starts reach suggests others that none did.
        rare = found[(found.hits < _RARE) & ~every(self.absent(found.state))]
        doubtful[rare.cell[self.isolated(rare, p)]] = True
        for retry in range(1, _RETRIES + 1):
            if not doubtful.any():
                break
            cells = np.flatnonzero(doubtful)
            more = self.roots(
                p[cells], self.starts(max(4**retry // effort, 1), len(starts) * 4**retry)[None]
            )
            found, doubtful = self.extended(
                found, dataclasses.replace(more, cell=cells[more.cell]), p
            )
        gained = np.ones(len(p), bool)
        for _ in range(_SPREADS):
            more = self._from_neighbours(found[self.isolated(found, p)], p, shape, gained)
            found, gained = self.extended(found, more, p)
            if not gained.any():
                break
        return found, doubtful | gained

    def isolated(self, found: Found, p: Floats, scale_free: bool = False) -> Flags:
        """Which roots are isolated. On a line of them each start finds another, hit only once."""
        once = np.flatnonzero(found.hits == 1)
        x, at, result = found.state[once], p[found.cell[once]], found.hits > 1
        jacobian = self.jacobian(x, at)
        scale = self.scale(x)
        if scale_free:
            size = np.abs(x).max(axis=0, initial=0.0)
            scale = np.where(
                np.abs(x) > _OF_START * size * ~self.structure.relative, scale, size + (size == 0)
            )
        matrix = linear.equilibrated(jacobian, scale)[0]
        result[once] = linear.solve(matrix, x, _REGULAR)[1] == 0
        if scale_free:  # to choose a box, a root too many does no harm
            return result
        # Just beside a line the Jacobian is regular, but one more step takes that away.
        step = linear.solved(jacobian, self.field(0.0, x, at))
        now, then = (np.linalg.slogdet(j)[1] for j in (jacobian, self.jacobian(x - step, at)))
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
        there = followed(self, seed.state, p[seed.cell], p[cell])
        more = self.roots(p[cell], np.where(np.isnan(there), seed.state, there)[:, None])
        return Found.joined([dataclasses.replace(more, cell=cell[more.cell])])

    def extended(self, found: Found, more: Found, p: Floats) -> tuple[Found, Flags]:
        """``found`` with the isolated roots of ``more`` that are new, and the cells that gained."""
        gained = np.zeros(len(p), bool)
        more = more[self.isolated(more, p)]
        if len(more):
            cell, state = (
                np.concatenate([found.cell, more.cell]),
                np.concatenate([found.state, more.state]),
            )
            new, other = tracking.partners(more.cell, cell)
            near = largest(np.abs(more.state[new] - state[other]) / self.scale(state[other])) < 1e-6
            more = more[~np.isin(np.arange(len(more)), new[near & (other < len(found) + new)])]
            gained[more.cell] = True
        return Found.joined([found, more]), gained
