"""Following things (equilibria, attractors) from cell to cell, so that each keeps one index.

Within a chunk, the nearest items of neighbouring cells are linked into tracks. Chunks overlap by
one cell, which joins their tracks. Tracks that meet in a cell are never joined: around a cusp,
some seam cannot be avoided.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kernels.table import Floats, Indices
from sweep.numerics.rows import Rows

Pairs = tuple[Indices, Indices]
_BORDER_CELLS = 256  # on each side of a chunk that are compared with the next chunk


@dataclass(frozen=True)
class Items(Rows):
    """A row for each item. Only items of one ``kind`` can be the same thing."""

    cell: Indices
    kind: Indices
    position: Floats  # in units that make distances comparable


def partners(keys: Indices, others: Indices) -> Pairs:
    """Every pair of positions with equal keys."""
    order = np.argsort(others, kind="stable")
    first, end = (np.searchsorted(others[order], keys, side) for side in ("left", "right"))
    counts = end - first
    left = np.repeat(np.arange(len(keys)), counts)
    return left, order[np.arange(len(left)) - np.repeat(counts.cumsum() - end, counts)]


def matched(these: Items, those: Items, reach: float = np.inf) -> Pairs:
    """Pair items that have the same cell number and kind, the nearest first."""
    kinds = np.unique(np.concatenate([these.kind, those.kind]), return_inverse=True)[1]
    keys = np.concatenate([these.cell, those.cell]) * (kinds.max(initial=0) + 1) + kinds
    left, right = partners(keys[: len(these.cell)], keys[len(these.cell) :])
    distance = np.linalg.norm(these.position[left] - those.position[right], axis=1)
    near = distance <= reach
    if all(np.bincount(side[near]).max(initial=0) < 2 for side in (left, right)):  # no rivals
        return left[near], right[near]
    order = np.argsort(distance, kind="stable")[: near.sum()]
    left, right, found = left[order], right[order], [(left[:0], right[:0])]
    while len(left):
        best = [np.unique(side, return_index=True)[1] for side in (left, right)]
        mutual = np.intersect1d(best[0], best[1], assume_unique=True)
        found.append((left[mutual], right[mutual]))
        unpaired = ~np.isin(left, left[mutual]) & ~np.isin(right, right[mutual])
        left, right = left[unpaired], right[unpaired]
    return np.concatenate([pair[0] for pair in found]), np.concatenate([pair[1] for pair in found])


def stepped(cell: Indices, shape: Sequence[int], axis: int) -> tuple[Indices, Indices]:
    """The positions of the cells that have a next one along ``axis``, and that next cell."""
    stride = int(np.prod(shape[axis + 1 :]))
    inner = np.flatnonzero(cell // stride % shape[axis] < shape[axis] - 1)
    return inner, cell[inner] + stride


def links(
    items: Items,
    shape: Sequence[int],
    reach: float = np.inf,
    expected: Callable[[Indices, Indices], Floats] | None = None,
) -> list[Pairs]:
    """For each axis, the longest last: each item that goes on in the next cell, and as what.

    ``expected`` says where some items should be in some other cells; by default, where they are.
    """
    found = []
    for axis in np.argsort(shape, kind="stable").tolist():
        inner, following = stepped(items.cell, shape, axis)
        position = expected(inner, following) if expected else items.position[inner]
        left, right = matched(Items(following, items.kind[inner], position), items, reach)
        found.append((inner[left], right))
    return found


def _joined(left: Indices, right: Indices, places: list[set[Hashable]]) -> Indices:
    """Merge sets along the most repeated links first, unless they share a place."""
    count = len(places)
    leader, (pairs, votes) = list(range(count)), np.unique(left * count + right, return_counts=True)

    def find(member: int) -> int:
        while leader[member] != member:
            leader[member] = member = leader[leader[member]]
        return member

    for pair in pairs[np.argsort(-votes, kind="stable")].tolist():
        small, large = sorted(map(find, divmod(pair, count)), key=lambda one: len(places[one]))
        if small != large and places[small].isdisjoint(places[large]):
            leader[small] = large
            places[large] |= places[small]
    return np.unique([find(member) for member in range(count)], return_inverse=True)[1]


def all_links(linked: Sequence[Pairs]) -> Indices:
    """Those of several axes together, [end, link]."""
    return np.hstack([np.zeros((2, 0), np.intp), *linked])


def tracks(items: Items, linked: Sequence[Pairs]) -> Indices:
    """The track of each item of a chunk."""
    head = np.arange(len(items.cell))
    for left, right in linked[-1:]:
        head[right] = left
        while (head != head[head]).any():
            head = head[head]
    runs, run = np.unique(head, return_inverse=True)
    places: list[set[Hashable]] = [set() for _ in runs]
    for member, cell in zip(run.tolist(), items.cell.tolist(), strict=True):
        places[member].add(cell)
    left, right = run[all_links(linked[:-1])]
    return _joined(left, right, places)[run]


def outline(
    items: Items, track: Indices, region: Sequence[slice], grid: Sequence[int]
) -> dict[str, np.ndarray]:
    """What `stitch` must know of a chunk, whose ``region`` includes the overlap."""
    shape = [part.stop - part.start for part in region]
    count = track.max(initial=-1) + 1
    first = np.unique(track, return_index=True)[1]

    # Tracks of one kind in one cell, or in neighbouring ones, must not look like one track.
    clashes = [np.zeros((0, 2), np.intp)]
    kinds = np.unique(items.kind, return_inverse=True)[1]
    keys, width = items.cell * (count + 1) + kinds, count + 1
    moves = [stepped(items.cell, shape, axis) for axis in range(len(shape))]
    for inner, cell in [(np.arange(len(track)), items.cell), *moves]:
        left, right = partners(cell * width + kinds[inner], keys)
        codes = np.unique(track[inner[left]] * width + track[right])
        clashes.append(np.stack(np.divmod(codes, width), axis=1))

    border, cell = np.zeros(len(track), bool), np.zeros(len(track), np.intp)
    if shape:
        local = np.unravel_index(items.cell, shape)
        cell = np.ravel_multi_index(
            [at + part.start for at, part in zip(local, region, strict=True)], grid
        )
        for axis, size in enumerate(shape):
            # A prime stride, so that the sample does not line up with the grid.
            stride = 1 if np.prod(shape) <= _BORDER_CELLS * size else 7
            border |= ((local[axis] == 0) | (local[axis] == size - 1)) & (cell % stride == 0)
    return {
        "track_kind": items.kind[first],
        "track_position": items.position[first],
        "together": clashes[1],
        "adjacent": np.concatenate(clashes),
        "border_cell": cell[border],
        "border_position": items.position[border],
        "border_track": track[border],
    }


def stitch(outlines: Sequence[dict[str, np.ndarray]], reach: float) -> list[Indices]:
    """For each chunk, the final index of each of its tracks. Indices go up by kind."""
    offsets = np.cumsum([0, *(len(chunk["track_kind"]) for chunk in outlines)])

    def gathered(name: str, numbered: bool = False) -> np.ndarray:
        parts = zip(outlines, offsets, strict=False)
        return np.concatenate(
            [chunk[name] + offset if numbered else chunk[name] for chunk, offset in parts]
        )

    kind, position = gathered("track_kind"), gathered("border_position")
    track = gathered("border_track", True)
    left, right = partners(gathered("border_cell"), gathered("border_cell"))
    same = (track[left] < track[right]) & (kind[track[left]] == kind[track[right]])
    same &= np.linalg.norm(position[left] - position[right], axis=1) <= reach
    places: list[set[Hashable]] = [set() for _ in kind]
    for a, b in gathered("together", True).tolist():
        if a != b:
            places[a].add((min(a, b), max(a, b)))
    branch = _joined(track[left[same]], track[right[same]], places)

    first = np.unique(branch, return_index=True)[1]
    order = np.lexsort([*gathered("track_position")[first].T[::-1].round(6), kind[first]])
    index = _coloured(
        order.tolist(), kind[first].tolist(), branch[gathered("adjacent", True)].tolist()
    )
    return np.split(index[branch], offsets[1:-1])


def _coloured(order: list[int], kinds: list[int], clashes: Iterable[list[int]]) -> Indices:
    """The first index of its kind that no clashing branch has: one that comes back reuses it."""
    neighbours = defaultdict(set)
    for a, b in clashes:
        neighbours[a].add(b)
        neighbours[b].add(a)
    index = np.full(len(order), -1)
    first_of_kind: dict[int, int] = {}
    for branch in order:
        taken = {index[other] for other in neighbours[branch]}
        candidate = first_of_kind.setdefault(kinds[branch], index.max() + 1)
        while candidate in taken:
            candidate += 1
        index[branch] = candidate
    return index
