"""Filippov's rule on the graph: the field of a cell that may slide along its switches.

On each switch that it slides along, the field below it gains a weight times the jump to the field
above. The weights keep those gaps as they are. With several switches, that is the only such field
if their jumps add up. A. F. Filippov, Differential Equations with Discontinuous Righthand Sides
(1988), section 4.

A jump may reach its own gap only through the gap's rate, as a relay's force reaches a position.
Orbits then swing about the switch, ever faster if the swings are damped. Their limit is a slide of
second order, in which the weight keeps that rate at zero.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from kernels.codegen import jumps
from kernels.codegen.derivatives import Gradient, along, gradients
from kernels.codegen.graph import ONE, ZERO, Node, System, T, add, call, mask, substituted
from kernels.table import TICK

_BAND = 4 * TICK  # of its terms: a smaller gap is zero. A moving switch is known to a few ticks
_CANCELLED = 1e-14  # of what it was: a smaller rest is rounding
_ALIKE = 1e-11  # a smaller relative difference is none
_FAINT = 1e4  # bands: in so small a swing, rounding makes up for the damping
_FAR = 1e100

Vector = Sequence[Node]


class Filippov:
    """``field`` is in terms of the ``symbols``, which are those of `jumps.symbols`."""

    def __init__(self, system: System) -> None:
        self._x, self._state = system.state, system.flowing
        self.field = self.written = system.field
        self.gaps, self._below = jumps.located(system)
        self.symbols, self._latches = jumps.symbols(len(self.gaps))
        if not self.gaps:
            return
        self._shared = jumps.Shared(*self.symbols[: len(jumps.Shared._fields)])
        self._jumps = self._jumps_of(self._below)
        self._gap_normals = gradients(self.gaps, [*self._x, T])
        # What a slide keeps at zero: the gap, or its rate if no jump bears on that.
        rates = [_along(row, [*self._below, ONE]) for row in self._gap_normals]
        second = [not rate.inputs & mask(self.symbols) for rate in rates]
        self._kept = [r if s else g for g, r, s in zip(self.gaps, rates, second, strict=True)]
        self._normals = gradients(self._kept, [*self._x, T])
        self._speeds = [_along(row, [*self._below, ONE]) for row in self._normals]
        # How fast each jump moves each of those. One that does not move its own is only crossed.
        self._pushes = [[_along(row, jump) for row in self._normals] for jump in self._jumps]
        self._sliding = [k for k, pushes in enumerate(self._pushes) if pushes[k] is not ZERO]
        self._second = [k for k in self._sliding if second[k]]
        self._weights = self._cancelling(self._speeds, self._sliding)
        drifts = [row.get(len(self._x), ZERO) for row in self._normals]
        self.field = tuple(
            self._exact(self._moved(self._below, self._jumps, self._weights), drifts)
        )

    def __bool__(self) -> bool:
        return bool(self.gaps)

    def _either_side(self, k: int, roots: Vector) -> list[list[Node]]:
        """The roots below a switch, and above."""
        latch = self._latches[k]
        fixed = {latch.free: ZERO, latch.slides: ZERO}
        return [substituted(roots, fixed | {latch.side: side}) for side in (ZERO, ONE)]

    def _jumps_of(self, roots: Vector) -> list[list[Node]]:
        found = []
        for k, latch in enumerate(self._latches):
            own = [root if root.inputs & latch.side.inputs else ZERO for root in roots]
            found.append([b - a for a, b in zip(*self._either_side(k, own), strict=True)])
        return found

    def _rates(self, roots: Vector, field: Vector) -> list[Node]:
        return along(roots, {T: ONE, **dict(zip(self._x, field, strict=True))})

    def _if_sliding(self, k: int, e: Node) -> Node:
        """No product: the far side of a switch may have no value."""
        return call("choose", self._latches[k].slides, e, ZERO)

    def _cancelling(self, changes: Vector, order: Sequence[int]) -> dict[int, Node]:
        """The multiples of the jumps that undo these changes of what the slides keep.

        By Gaussian elimination. A switch that attracts has a negative pivot.
        """
        right = [-change for change in changes]
        rows = {i: {j: self._pushes[j][i] for j in order} for i in order}
        for i, j in itertools.permutations(order, 2):
            if self._gap_normals[i] == self._gap_normals[j]:  # no cell slides on both
                rows[i][j] = ZERO
        inverses, found = {}, dict[int, Node]()
        for at, k in enumerate(order):
            left = call("less", _ALIKE * _size(self._pushes[k][k]), pivot := _size(rows[k][k]))
            inverses[k] = call("choose", left, -1 / pivot, ZERO)
            for i in (i for i in order[at + 1 :] if rows[i][k] is not ZERO):
                factor = rows[i][k] * inverses[k]
                right[i] -= self._if_sliding(k, factor * right[k])
                for j in order[at + 1 :]:
                    rows[i][j] -= self._if_sliding(k, factor * rows[k][j])
        for k in reversed(order):
            known = add(self._if_sliding(j, rows[k][j] * value) for j, value in found.items())
            found[k] = (right[k] - known) * inverses[k]
        return found

    def _moved(self, roots: Vector, by: Any, times: dict[int, Node]) -> list[Node]:
        return [
            add([root, *(self._if_sliding(k, e * by[k][i]) for k, e in times.items())])
            for i, root in enumerate(roots)
        ]

    def _exact(self, step: list[Node], changes: Vector) -> list[Node]:
        """A variable that is alone in what a slide keeps undoes that change without rounding."""
        for k in self._sliding:
            if len(own := [i for i in self._normals[k] if i < len(step)]) == 1:
                exact = -changes[k] / self._normals[k][own[0]]
                step[own[0]] = call("choose", self._latches[k].slides, exact, step[own[0]])
        return step

    def _undone(self, x: Vector, gaps: Vector, kept: Vector, longest: Node | None) -> list[Node]:
        """A step that undoes these offsets from the slides. Along jumps, it keeps all totals."""
        first = self._moved([ZERO] * len(x), self._brackets, self._cancelling(gaps, self._second))
        left = [e + _along(row, first) for e, row in zip(kept, self._normals, strict=True)]
        times = self._cancelling(left, self._sliding)
        for k in times.keys() - self._second if longest else ():
            times[k] = call("choose", call("less", _size(times[k]), longest), times[k], ZERO)
        step = self._exact(self._moved([ZERO] * len(x), self._jumps, times), left)
        return list(map(add, zip(x, first, step, strict=True)))

    @functools.cached_property
    def _brackets(self) -> dict[int, Vector]:
        """Where a jump moves only its gap's rate, its Lie bracket with the field moves the gap."""
        found: dict[int, Vector] = {}
        for k in self._second:
            turned = along(self._below, dict(zip(self._x, self._jumps[k], strict=True)))
            pairs = zip(turned, self._rates(self._jumps[k], self._below), strict=True)
            found[k] = [a - b for a, b in pairs]
        return found

    def weighted(self, roots: Vector) -> list[Node]:
        """Other functions of the state, each with the same weights for its sides as the field."""
        below = jumps.latched(jumps.unnested(roots, self._state), self.gaps, self._state)
        return self._moved(below, self._jumps_of(below), self._weights)

    def setting(self, values: dict[Node, Node]) -> dict[Node, Node]:
        """These values of some variables, and no latch on the switches that they move."""
        for gap, latch in zip(self.gaps, self._latches, strict=True):
            if substituted([gap], values)[0] is not gap:
                values = values | {latch.free: ONE, latch.slides: ZERO}
        return values

    def drawn_back(self, rate: float) -> list[Node]:
        """The field with a pull to the switches that are slid along: its zeros lie on those."""
        pull = self._undone([ZERO] * len(self._x), self.gaps, self._kept, None)
        return [a + rate * b for a, b in zip(self.field, pull, strict=True)]

    # What `kernels.methods.sliding` and `kernels.methods.switching` ask for.

    def _band(self, normal: Gradient) -> Node:
        sizes = [*self._x, T + self._shared.pace]
        return _BAND * _size(*(e * sizes[i] for i, e in normal.items()))

    def margins(self) -> tuple[list[Node], list[Node]]:
        """For each switch, what rises past zero when its latch is due to change; and its rate.

        That of a weight would double the code, so the end of a slide comes unannounced.
        """
        margins, rates = [], []
        for k, (gap, latch) in enumerate(zip(self.gaps, self._latches, strict=True)):
            normal, away = self._gap_normals[k], 1 - 2 * latch.side
            margin = call("choose", latch.free, -_FAR, away * gap - self._band(normal))
            if k in self._weights:
                beyond = call("maximum", -self._weights[k], self._weights[k] - 1) - _ALIKE
                margin = call("choose", latch.slides, beyond, margin)
            margins.append(margin)
            rates.append(call("choose", latch.slides, 0, away * _along(normal, [*self.field, ONE])))
        return margins, rates

    def functions(self, vectors: Sequence[Vector]) -> dict[str, list[Node]]:
        """By name. The ``vectors`` are tangent vectors."""
        if not self:
            return {}
        clipped = {k: call("minimum", call("maximum", e, 0), 1) for k, e in self._weights.items()}
        speeds = self._moved(self._speeds, self._pushes, clipped)
        moved = self._undone(self._x, self.gaps, self._kept, self._shared.longest)
        growth = [
            call("choose", self._latches[k].slides, self._swing(k)[1], -_FAR) for k in self._second
        ]
        found = {
            "places": [
                e for each in zip(*map(self._place, range(len(speeds))), strict=True) for e in each
            ],
            "speeds": list(map(_cleaned, speeds, self._speeds)),
            "doubts": [_joined("either", self._doubts(), 0), _joined("maximum", growth, -_FAR)],
            "catches": [
                self._catches(k) if k in self._sliding else ZERO for k in range(len(speeds))
            ],
            "projected": list(map(_cleaned, moved, self._x)),
        }
        if vectors:
            found["delays"], found["flattened"] = list(map(self._delay, vectors)), list(self._x)
        for vector in vectors:
            gaps, kept = (
                [_along(row, vector) for row in rows] for rows in (self._gap_normals, self._normals)
            )
            found["flattened"] += self._undone(vector, gaps, kept, None)
        return found

    def _place(self, k: int) -> tuple[Node, Node]:
        """What tells the side of a switch, and how near zero it may be and not tell."""
        gap, band = self.gaps[k], self._band(self._gap_normals[k])
        if self._kept[k] is gap:
            return gap, band
        on = call("at_most", _size(gap), band)
        return call("choose", on, self._kept[k], gap), call(
            "choose", on, self._band(self._normals[k]), band
        )

    @functools.cache  # noqa: B019
    def _swing(self, k: int) -> tuple[Node, Node]:
        """Of small swings about a switch of second order: their damping, and their growth rate.

        An arc that leaves it at the speed u comes back slower, by 2/3 u^2 |g'''| / g''^2.
        """
        losses, times = [], []
        for field, sign in zip(self._either_side(k, self.field), (-1, 1), strict=True):
            [second] = self._rates([self._kept[k]], field)
            losses.append(sign * self._rates([second], field)[0] / second**2)
            times.append(-sign / second)
        damping = call("choose", _differ(losses[0], -losses[1]), add(losses), ZERO)
        return damping, -damping / (3 * add(times))

    def _catches(self, k: int) -> Node:
        """1 if a cell is as good as on the switch; 2 if its swings about it are dying away."""
        kept, push = self._kept[k], self._pushes[k][k]
        near = call("less", _size(kept), -push * self._shared.brief)
        if k not in self._second:
            return near
        there = {x: x - jump * kept / push for x, jump in zip(self._x, self._jumps[k], strict=True)}
        damping, growth = substituted(self._swing(k), there)
        below, above = (speed for [speed] in self._either_side(k, [self._speeds[k]]))
        small = call("less", damping * _size(kept), self._shared.small)
        signs = (call("less", e, 0) for e in (growth, above, -below))
        faint = call("less", kept**2, -push * _FAINT * self._band(self._gap_normals[k]))
        dying = _joined("both", signs, 1) * call("choose", faint, 1, 2 * small)
        return self._latches[k].on * call("choose", near, 1, dying)

    def _delay(self, vector: Vector) -> Node:
        """How much later a neighbour meets the one switch that is marked as ``on``."""
        return add(
            call("choose", latch.on, -_along(row, vector) / _along(row, [*self.field, ONE]), ZERO)
            for latch, row in zip(self._latches, self._gap_normals, strict=True)
        )

    def _doubts(self) -> Iterable[Node]:
        """Conditions under which the rule gives more than one field."""
        for k, j in itertools.product(self._sliding, range(len(self.gaps))):
            own, other = self._latches[k], self._latches[j]
            a, b = self._gap_normals[j], self._gap_normals[k]
            if j != k and a.keys() == b.keys():  # they coincide, and one has no weight of its own
                skew = (_differ(a[i] * b[m], a[m] * b[i]) for i, m in itertools.combinations(a, 2))
                parallel = call("negation", _joined("either", skew, 0))
                yield _joined("both", [own.slides, other.on, parallel], 1)
            for i, jump in enumerate(self._jumps[k] if j > k and j in self._sliding else ()):
                if jump.inputs & other.side.inputs:  # their jumps do not add up
                    [below], [above] = self._either_side(j, [jump])
                    differ = _differ(below, above, self._below[i])
                    yield _joined("both", [own.slides, other.slides, differ], 1)


def _along(normal: Gradient, vector: Vector) -> Node:
    """Its last entry is for time, which a vector need not have."""
    return add(e * vector[i] for i, e in normal.items() if i < len(vector))


def _size(*terms: Node) -> Node:
    return add(call("abs", e) for e in terms)


def _joined(op: str, parts: Iterable[Node], empty: float) -> Node:
    """In pairs: a chain could be deeper than Python recurses."""
    left = list(parts) or [empty + ZERO]
    while len(left) > 1:
        left = [*left[2:], call(op, *left[:2])]
    return left[0]


def _differ(a: Node, b: Node, beside: Node = ZERO) -> Node:
    return call("less", _ALIKE * _size(a, b, beside), _size(a - b))


def _cleaned(new: Node, old: Node) -> Node:
    if new is old:
        return new
    return call("choose", call("less", _size(new), _CANCELLED * _size(old)), ZERO, new)
