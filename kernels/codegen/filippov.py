"""Filippov's rule on the graph: the field of a cell that may slide along its switches.

On each switch that it slides along, the field below it gains a weight times the jump to the field
above. The weights keep those gaps as they are. With several switches, that is the only such field
if their jumps add up. A. F. Filippov, Differential Equations with Discontinuous Righthand Sides
(1988), section 4.
"""

import functools
import itertools
from collections.abc import Sequence

from kernels.codegen import jumps
from kernels.codegen.derivatives import along, gradients
from kernels.codegen.graph import (
    ONE,
    ZERO,
    Node,
    System,
    T,
    add,
    call,
    substituted,
)
from kernels.table import SHARED_LATCHES, TICK

_BAND = 4 * TICK  # of its terms: a smaller gap is zero. A moving switch is known to a few ticks
_CANCELLED = 1e-14  # of what it was: a smaller rest is rounding
_ALIKE = 1e-11  # a smaller relative difference is none
_FAR = 1e100


class Filippov:
    """``field`` is in terms of the ``symbols``: `SHARED_LATCHES`, then each kind of latch."""

    def __init__(self, system: System) -> None:
        self._x, self._state = system.state, system.flowing
        self.field = self.written = system.field
        self.gaps, self._below = jumps.located(system)
        self.symbols, self._latches = jumps.symbols(len(self.gaps))
        if not self.gaps:
            return
        self._normals = gradients(self.gaps, [*self._x, T])
        self._jumps = self._jumps_of(self._below)
        # How fast each jump moves each gap. Only a switch that moves its own can be slid along.
        self._pushes = [self._across(jump) for jump in self._jumps]
        self._sliding = [k for k, pushes in enumerate(self._pushes) if pushes[k] is not ZERO]
        self._drifts = [row.get(len(self._x), ZERO) for row in self._normals]
        self._speeds = list(map(add, zip(self._across(self._below), self._drifts, strict=True)))
        self._weights = self._cancelling(self._speeds)
        self.field = tuple(self._held(self._moved(self._below, self._jumps, self._weights)))

    def __bool__(self) -> bool:
        return bool(self.gaps)

    def _jumps_of(self, roots: Sequence[Node]) -> list[list[Node]]:
        """For each switch, the roots above it less those below."""
        found = []
        for latch in self._latches:
            own = [root if root.inputs & latch.side.inputs else ZERO for root in roots]
            above, below = (
                substituted(own, {latch.free: ZERO, latch.side: s}) for s in (ONE, ZERO)
            )
            found.append([a - b for a, b in zip(above, below, strict=True)])
        return found

    def _across(self, vector: Sequence[Node]) -> list[Node]:
        """The change of each gap along a vector."""
        n = len(self._x)
        return [add(e * vector[i] for i, e in row.items() if i < n) for row in self._normals]

    def _if_sliding(self, k: int, e: Node) -> Node:
        """No product: the far side of a switch may have no value."""
        return call("choose", self._latches[k].slides, e, ZERO)

    def _cancelling(self, changes: Sequence[Node]) -> dict[int, Node]:
        """The multiples of the jumps that undo these changes of the gaps that are slid along.

        By Gaussian elimination. A switch that attracts has a negative pivot.
        """
        order, right = self._sliding, [-change for change in changes]
        rows = {i: {j: self._pushes[j][i] for j in order} for i in order}
        inverses, found = {}, dict[int, Node]()
        for at, k in enumerate(order):
            inverses[k] = -1 / call("guarded", call("abs", rows[k][k]))
            for i in (i for i in order[at + 1 :] if rows[i][k] is not ZERO):
                factor = rows[i][k] * inverses[k]
                right[i] -= self._if_sliding(k, factor * right[k])
                for j in order[at + 1 :]:
                    rows[i][j] -= self._if_sliding(k, factor * rows[k][j])
        for k in reversed(order):
            known = add(self._if_sliding(j, rows[k][j] * value) for j, value in found.items())
            found[k] = (right[k] - known) * inverses[k]
        return found

    def _moved(
        self, roots: Sequence[Node], by: Sequence[Sequence[Node]], times: dict[int, Node]
    ) -> list[Node]:
        return [
            add([root, *(self._if_sliding(k, e * by[k][i]) for k, e in times.items())])
            for i, root in enumerate(roots)
        ]

    def _held(self, rates: list[Node]) -> list[Node]:
        """A variable that is alone in its gap stays on the switch without rounding."""
        for k in self._sliding:
            if len(own := [i for i in self._normals[k] if i < len(rates)]) == 1:
                exact = (
                    -self._drifts[k] / self._normals[k][own[0]]
                    if self._drifts[k] is not ZERO
                    else ZERO
                )
                rates[own[0]] = call("choose", self._latches[k].slides, exact, rates[own[0]])
        return rates

    def weighted(self, roots: Sequence[Node]) -> list[Node]:
        """Other functions of the state, each with the same weights for its sides as the field."""
        if not self:
            return list(roots)
        below = jumps.latched(jumps.unnested(roots, self._state), self.gaps, self._state)
        return self._moved(below, self._jumps_of(below), self._weights)

    def setting(self, values: dict[Node, Node]) -> dict[Node, Node]:
        """These values of some variables, and no latch on the switches that they move."""
        for gap, latch in zip(self.gaps, self._latches, strict=True):
            if substituted([gap], values)[0] is not gap:
                values = values | {latch.free: ONE, latch.slides: ZERO}
        return values

    # What `kernels.methods.sliding` and `kernels.methods.switching` ask for.

    @functools.cached_property
    def _bands(self) -> list[Node]:
        sizes = [*self._x, T + self.symbols[0]]
        return [
            _BAND * add(call("abs", e * sizes[i]) for i, e in row.items()) for row in self._normals
        ]

    def margins(self) -> tuple[list[Node], list[Node]]:
        """For each switch, what rises past zero when its latch is due to change; and its rate."""
        if not self:
            return [], []
        speeds = {T: ONE, **dict(zip(self._x, self.field, strict=True))}
        margins, rates = [], []
        for k, (gap, latch) in enumerate(zip(self.gaps, self._latches, strict=True)):
            away = (1 - 2 * latch.side) * gap
            margin = call("choose", latch.free, -_FAR, away - self._bands[k])
            if k in self._weights:
                beyond = call("maximum", -self._weights[k], self._weights[k] - 1) - _ALIKE
                margin, away = (call("choose", latch.slides, beyond, e) for e in (margin, away))
            margins.append(margin)
            rates.append(away)
        return margins, along(rates, speeds)

    def functions(self, vectors: Sequence[Sequence[Node]]) -> dict[str, list[Node]]:
        """By name. The ``vectors`` are tangent vectors."""
        if not self:
            return {}
        clipped = {k: call("minimum", call("maximum", e, 0), 1) for k, e in self._weights.items()}
        speeds = self._moved(self._speeds, self._pushes, clipped)
        found = {
            "places": [*self.gaps, *self._bands],
            "speeds": speeds,
            "doubts": [functools.reduce(functools.partial(call, "either"), self._doubts(), ZERO)],
            "projected": self._projected(),
        }
        if vectors:
            across = list(map(self._across, vectors))
            found["delays"] = [self._delay(changes, speeds) for changes in across]
            found["flattened"] = list(self._x)
            for vector, changes in zip(vectors, across, strict=True):
                found["flattened"] += self._moved(vector, self._jumps, self._cancelling(changes))
        return found

    def _projected(self) -> list[Node]:
        """Back on the switches, along their jumps: that keeps conserved totals."""
        longest = self.symbols[SHARED_LATCHES - 1]
        times = {
            k: call("choose", call("less", call("abs", time), longest), time, ZERO)
            for k, time in self._cancelling(self.gaps).items()
        }
        return [
            call("choose", call("less", call("abs", new), _CANCELLED * call("abs", x)), ZERO, new)
            if new is not x
            else x
            for x, new in zip(self._x, self._moved(self._x, self._jumps, times), strict=True)
        ]

    def _delay(self, changes: Sequence[Node], speeds: Sequence[Node]) -> Node:
        """How much later a neighbour meets the one switch that is marked as ``on``."""
        each = zip(self._latches, changes, speeds, strict=True)
        return add(call("choose", latch.on, -change / speed, ZERO) for latch, change, speed in each)

    def _doubts(self) -> list[Node]:
        """Conditions under which the rule gives more than one field."""
        found = []
        for k, j in itertools.product(self._sliding, range(len(self.gaps))):
            own, other = self._latches[k], self._latches[j]
            if j != k and self._normals[j].keys() == self._normals[k].keys():
                found.append(call("both", call("both", own.slides, other.on), self._parallel(j, k)))
            if j > k and j in self._sliding:
                both = call("both", own.slides, other.slides)
                found += [call("both", both, e) for e in self._interactions(k, other)]
        return found

    def _parallel(self, j: int, k: int) -> Node:
        """Two switches that coincide: the weight of one says nothing of the other's."""
        a, b = self._normals[j], self._normals[k]
        tests = (_differ(a[i] * b[m], a[m] * b[i]) for i, m in itertools.combinations(a, 2))
        return call("negation", functools.reduce(functools.partial(call, "either"), tests, ZERO))

    def _interactions(self, k: int, other: jumps.Latch) -> list[Node]:
        """Whether the jump at one switch depends on the side of another."""
        own = [i for i, jump in enumerate(self._jumps[k]) if jump.inputs & other.side.inputs]
        above, below = (
            substituted([self._jumps[k][i] for i in own], {other.free: ZERO, other.side: side})
            for side in (ONE, ZERO)
        )
        each = zip(above, below, (self._below[i] for i in own), strict=True)
        return [_differ(*parts) for parts in each]


def _differ(a: Node, b: Node, beside: Node = ZERO) -> Node:
    size = add(call("abs", e) for e in (a, b, beside))
    return call("less", _ALIKE * size, call("abs", a - b))
