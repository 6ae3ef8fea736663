"""A model's generated equations, as the traced methods use them."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from kernels.codegen import generate
from kernels.codegen.writing import functions, routine
from kernels.methods import pulses
from kernels.methods.groups import Group, Groups, Index, each, span
from kernels.methods.sparse import Factors
from kernels.methods.switching import Switching
from kernels.simd import wide
from kernels.simd.interval import Interval, interval
from kernels.simd.pack import larger, sqrt, where
from kernels.simd.tracing import traced
from kernels.table import CLOCK, FASTEST, STEP, TIME, Layout, Traits

_IN_PLACE = 150  # lines: a longer field is called, so that its code is there only once
_REGISTERS = 28  # so many variables are read once, and then held


class Field:
    def __init__(self, module: Any, source: str, at: Layout, traits: Traits, method: Any) -> None:
        self._source, self.traits, self._module = source, traits, module
        self._arithmetic = "wide" if traits.deep else "plain"
        self._functions = functions(source, self._arithmetic)
        self._constants = at.constants, at.state - at.constants
        self._clocks = at.clocks, at.switching - at.clocks
        self._latches = at.switching, at.latches
        self._short = source.partition("def pulses")[0].count("\n") <= _IN_PLACE and not traits.deep
        self.timed = self._clocks[1] > 0
        self.at = at
        # An odd count keeps the same row of different groups out of the same cache set.
        self.at = at = at._replace(rows=(at.scratch + method.scratch(self, at)) | 1)
        self.switching = Switching(self, method.STEPS) if at.latches or at.events else None
        with routine(module, "slope", at.rows, 2) as (groups, node, target):
            for w in groups:
                self._store_rates(w, node, target)

    def _store_rates(self, w: Group, node: Index, target: Index) -> None:
        x = w[node, self.at.n]
        w[target] = self._rates(w, list(x) if self.at.n <= _REGISTERS else x)

    def slope(self, groups: Groups, node: Index) -> None:
        """Give the state at a node its slope."""
        if not self._short:
            groups.call("slope", node, node + self.at.n)
        for w in groups if self._short else ():
            self._store_rates(w, node, node + self.at.n)

    def slope_now(self, w: Group, target: int) -> None:
        """Store that of the first node, under the present latches."""
        self.start_clock([w])
        self.move_clock([w], 0.0)
        w.call("slope", self.at.state, target)

    def routine(self, name: str, write: Callable[[Group, Index], None]) -> str:
        """Make code that is needed in several places a routine, which takes one row."""
        with routine(self._module, name, self.at.rows, 1) as (groups, row):
            for w in groups:
                write(w, row)
        return name

    def _signs(self, w: Group) -> list[Any]:
        return [w[self.at.sign + i] if may else None for i, may in enumerate(self.traits.relative)]

    def _rates(self, w: Group, x: Any) -> Iterable[Any]:
        def rates(x: Any) -> Any:
            return self._functions["field"](w[self._clocks], x, w[self._constants])

        if self.traits.deep:
            return wide.rates(rates, x, self._signs(w))
        return map(traced, rates(x))

    def stage(
        self,
        groups: Groups,
        point: Callable[[Group, Index], Any],
        use: Callable[[Group, Index, Any], None],
        spare: Index,
    ) -> None:
        """Evaluate the field at a point, and use each rate. ``spare`` is a node that is free."""
        n = self.at.n
        if self._short:
            for w in groups:
                for i, rate in enumerate(list(self._rates(w, [point(w, i) for i in range(n)]))):
                    use(w, i, rate)
            return
        for w in groups:
            for j in span(0, n):
                w[spare + j] = point(w, j)
        self.slope(groups, spare)
        for w in groups:
            for j in span(0, n):
                use(w, j, w[spare + n + j])

    def start_clock(self, groups: Iterable[Group]) -> None:
        for w in groups if self.timed else ():
            w[CLOCK] = 0.0

    def move_clock(self, groups: Iterable[Group], steps: float) -> None:
        """Terms of time alone are computed once for each time at which the field is wanted."""
        for w in groups if self.timed else ():
            w[CLOCK] = elapsed = w[CLOCK] + steps
            time = w[TIME] + elapsed * w[STEP]
            if self.switching:  # before that, a term may not yet have a value
                time = larger(time, self.switching.just_after(w))
            w[self.at.clocks] = self._functions["clock"](time, w[self._latches], w[self._constants])

    def resolve_pulses(self, groups: Groups, steps: int) -> None:
        """Shorten the next burst to what its samples can see. The state is held meanwhile."""
        enclosures = functions(self._source, "interval").get("pulses")

        def enclosed(w: Group, time: Interval) -> Any:
            given = w[self._latches], self._variables(w, self.at.state), w[self._constants]
            assert enclosures
            return enclosures(time, *([interval(wide.narrow(x)) for x in part] for part in given))

        for w in groups if enclosures else ():
            pulses.resolve(w, self.at.heights, steps, functools.partial(enclosed, w))

    def _variables(self, w: Group, node: Index) -> Any:
        x = w[node, self.at.n]
        return wide.variables(x, self._signs(w))[0] if self.traits.deep else x

    def _of_state(self, w: Group, name: str, time: Any, more: Any, node: Index) -> Iterable[Any]:
        return self._functions[name](time, more, self._variables(w, node), w[self._constants])

    def of_time(self, w: Group, name: str, time: Any, tick: Any) -> list[Any]:
        """The results of a generated function of time, and of variables that only events change."""
        return list(map(wide.narrow, self._of_state(w, name, time, tick, self.at.state)))

    def of_state(self, w: Group, name: str, time: Any, node: Index) -> list[Any]:
        """The same of time, the latches and the state at a node."""
        return list(map(wide.narrow, self._of_state(w, name, time, w[self._latches], node)))

    def assigned(self, w: Group, name: str, targets: Iterable[int], time: Any) -> dict[int, Any]:
        """What a function that sets these variables would store now, by row."""
        at = self.at
        found = self._of_state(w, name, time, w[self._latches], at.state)
        values = dict(zip(targets, found, strict=True))
        signs: dict[int, Any] = {}
        if self.traits.deep:
            values, signs = wide.coordinates_of(values, self._signs(w))
        rows = {at.state + i: value for i, value in values.items()}
        return rows | {at.sign + i: sign for i, sign in signs.items()}

    @functools.cached_property
    def _derivatives(self) -> tuple[str, list[tuple[int, int]]]:
        return generate.linearised(
            self._source, self.at.n, self._constants[1], self._clocks[1], self.at.latches
        )

    @functools.cached_property
    def factors(self) -> Factors:
        n, own = self.at.n, len(self.traits.relative)
        entries = {(i, j) for i, j in self._derivatives[1] if j < n}
        if self.traits.deep:  # a tangent's coordinates depend on those of the state
            entries |= {(i, j % own) for i, j in entries} | {(i, i % own) for i in range(n)}
        return Factors(n, entries)

    def linearise(self, w: Group, rates: int, matrix: int, drift: int, shift: Any) -> None:
        """Store shift - J and df/dt at the first node, where the field has the stored ``rates``."""
        (source, places), n, place = self._derivatives, self.at.n, self.factors.place
        time = self.switching.just_after(w) if self.switching else w[TIME]
        function = functions(source, self._arithmetic)["derivatives"]

        def derivatives(x: Any) -> Iterable[tuple[tuple[int, int], Any]]:
            values = function(time, w[self._latches], w[self._clocks], x, w[self._constants])
            return zip(places, values, strict=True)

        for e in span(drift, matrix + len(place)):
            w[e] = 0.0
        x = w[self.at.state, n]
        found = (
            wide.derivatives(derivatives, x, self._signs(w), w[rates, n]).items()
            if self.traits.deep
            else derivatives(x)
        )
        for (i, j), value in found:
            w[drift + i if j == n else matrix + place[i, j]] = value
        # As for sqrt(x) at 0. Any finite value will do: the error estimate sees what it costs.
        for e in span(drift, matrix):
            w[e] = where(0.0 * w[e] == 0.0, w[e], 0.0)
        for e in span(matrix, matrix + len(place)):
            w[e] = where(0.0 * w[e] == 0.0, -w[e], 0.0)

        w[FASTEST] = 0.0
        loops = [(e, place[j, i]) for (i, j), e in place.items() if i <= j and (j, i) in place]
        for there, back in each(loops):
            w[FASTEST] = larger(abs(w[matrix + there] * w[matrix + back]), w[FASTEST])
        w[FASTEST] = sqrt(w[FASTEST])
        for (e,) in each([[place[i, i]] for i in range(n)]):
            w[matrix + e] = w[matrix + e] + shift
