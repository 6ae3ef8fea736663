"""Switches that depend on the state: crossing them, and sliding along them. It is traced.

Through a burst each is latched: to one side, or to sliding. `kernels.methods.switching` ends the
burst just past the point at which that should change. The latches follow from the time and the
state alone, so a cell may be moved, or started anywhere.
"""

import math
from typing import Any

from kernels.methods.groups import Group, Index, Numbers, if_any, repeated, span
from kernels.simd.pack import larger, sqrt, where
from kernels.simd.tracing import traced
from kernels.table import (
    ATTENTION,
    LOAD,
    MET,
    PACE,
    SHARED_LATCHES,
    SLACK,
    SLID,
    STATUS,
    SWING,
    TOLERANCE,
    Status,
)

_SWEEPS = 8  # over the switches that a cell is on, each choosing in view of the others
_PROJECTIONS = 3  # steps of Newton's method, from a small swing to rounding
_REGROWN = math.log(10)  # e-folds of swings that were averaged: they are small no more
_NEVER = 1e99
_REPELS = 1e3  # times the blur of the gap, in the cell's time scale: a lower speed is rounding


class Sliding:
    """``model`` is a `kernels.codegen.field.Field`, and ``first`` the first row of its own."""

    def __init__(self, model: Any, switching: Any, first: int) -> None:
        at = self._at = model.at
        self._model, self._switching = model, switching
        count = self._count = at.switches
        self._pace, self._brief, self._longest, self._small, self._swing = range(
            at.switching, at.switching + SHARED_LATCHES
        )
        # For each switch. The first three blocks are its mode.
        self._side, self._slides, self._free, self._on = (
            at.switching + SHARED_LATCHES + k * count for k in range(4)
        )
        self._gap, self._band, self._speed, self._other = (first + k * count for k in range(4))
        self._going, self._doubt, self._elapsed = (first + 7 * count + k for k in range(3))
        self._vectors = at.n // (own := len(model.traits.wrap)) - 1
        model.routine("speeds", lambda w, row: w.__setitem__(row, self._of_state(w, "speeds")))
        model.routine("project", lambda w, _: self._assign_if_sliding(w, "projected", own))
        model.routine("latch", lambda w, _: self._latch(w))

    def _of_state(self, w: Group, name: str) -> list[Any]:
        return list(self._switching.of_state(w, name))

    def _any(self, w: Group, block: int) -> Any:
        found = traced(0.0)
        for k in range(self._count):
            found = larger(w[block + k], found)
        return found > 0.0

    def _mode(self, w: Group, k: Index, first: int | None = None) -> list[Any]:
        return [w[(first or self._side) + part * self._count + k] for part in range(3)]

    def _set_mode(self, w: Group, k: Index, mode: Any, first: int | None = None) -> None:
        for part, value in enumerate(mode):
            w[(first or self._side) + part * self._count + k] = value

    def _either_side(self, w: Group, k: Index) -> list[Any]:
        """The rate of a gap below its switch, and above."""
        mode, found = self._mode(w, k), []
        for side in (0.0, 1.0):
            self._set_mode(w, k, (side, 0.0, 0.0))
            w.call("speeds", self._speed)
            found.append(w[self._speed + k])
        self._set_mode(w, k, mode)
        return found

    def _locate(self, w: Group) -> None:
        w[self._pace] = w[PACE]
        w[self._gap] = self._of_state(w, "places")

    def latch(self, w: Group) -> None:
        w.call("latch", 0)

    def _latch(self, w: Group) -> None:
        self._locate(w)
        w[self._swing] = -math.inf
        for k in span(0, self._count):
            gap, band = w[self._gap + k], w[self._band + k]
            self._set_mode(w, k, (_one(gap > band), 0.0, _one(~(abs(gap) > band))))
            w[self._on + k] = _one(abs(gap) <= band)
        with if_any(on := self._any(w, self._on)):
            w[self._going], w[self._doubt] = _one(on), 0.0
            for _ in repeated(0, 0, _SWEEPS):
                with if_any(w[self._going] > 0.0):
                    w[self._going] = w[self._doubt] = 0.0
                    for k in span(0, self._count):
                        with if_any(w[self._on + k] > 0.0):
                            self._choose(w, k)
            meeting, w[self._swing] = self._of_state(w, "doubts")
            doubt = (w[self._going] + w[self._doubt] > 0.0) | (meeting > 0.0)
            _stop(w, doubt & on, Status.NOT_UNIQUE)
            w[SLID] = larger(w[SLID], _one(self._any(w, self._slides)) + _one(self._averaged(w)))

    def _choose(self, w: Group, k: Index) -> None:
        """The mode of a cell that is on a switch. Where a field is tangent, the text decides."""
        below, above = self._either_side(w, k)
        up, down = (below > 0.0) & (above > 0.0), (below < 0.0) & (above < 0.0)
        slides = (below >= 0.0) & (above <= 0.0) & (above < below)
        on, old = w[self._on + k] > 0.0, self._mode(w, k)
        new = up, slides, ~(up | down | slides)
        mode = [where(on, _one(a), b) for a, b in zip(new, old, strict=True)]
        self._set_mode(w, k, mode)
        w[self._going] = larger(w[self._going], _one(_differ(mode, old)))
        least = _REPELS * w[self._band + k] / w[PACE]
        w[self._doubt] = larger(w[self._doubt], _one(on & (below < -least) & (above > least)))

    def assess(self, w: Group) -> None:
        """A cell that has no single way on stays where it is."""
        w[LOAD] = where(w[STATUS] == float(Status.NOT_UNIQUE), 2.0, w[LOAD])

    def _averaged(self, w: Group) -> Any:
        """The lanes in a slide of second order."""
        return w[self._swing] > -_NEVER

    def pass_time(self, w: Group, elapsed: Any) -> None:
        w[self._elapsed] = where(self._averaged(w), elapsed, 0.0)

    def settle(self, w: Group, burst: Any, brief: Any) -> None:
        """After a burst: put the cells that slide back on their switches, and latch anew."""
        self._locate(w)
        before, w[self._going] = w[self._swing], 0.0  # whether it has just met one
        for k in span(0, self._count):
            side, slides, free = self._mode(w, k)
            clear = (2.0 * side - 1.0) * w[self._gap + k] > w[self._band + k]
            w[self._on + k] = larger(_one(~clear), slides + free)
            w[self._going] = larger(w[self._going], w[self._on + k] - slides - free)
        with if_any(self._any(w, self._on)):
            w[self._brief], w[self._longest] = brief, burst + 2.0 * brief
            for k in span(0, self._count) if self._vectors else ():
                self._set_mode(w, k, self._mode(w, k), self._other)
            with if_any(met := w[self._going] > 0.0):
                self._catch(w, met)
                w[SLACK], w[MET] = where(met, 1.0, w[SLACK]), w[MET] + _one(met)
            for _ in repeated(0, 0, _PROJECTIONS):
                w.call("project", 0)
            self.latch(w)
            if self._vectors:
                self._carry_tangents(w)
                self._assign_if_sliding(w, "flattened", self._at.n)
                self.latch(w)
        # By the higher of the two rates: a step may be long beside them.
        grown = w[SWING] + w[self._elapsed] * larger(before, w[self._swing])
        w[SWING] = where(self._averaged(w), grown, 0.0)
        _stop(w, w[SWING] > _REGROWN, Status.SWINGING)

    def _catch(self, w: Group, lanes: Any) -> None:
        """Have the switches that may hold a cell draw it in. Only there can it tell if they do."""
        at, own = self._at, len(self._model.traits.wrap)
        w[self._small] = small = sqrt(w[TOLERANCE])
        w[self._speed] = self._of_state(w, "catches")
        w[self._doubt] = 0.0  # whether swings are averaged
        for k in span(0, self._count):
            new = where(lanes & (w[self._slides + k] == 0.0), larger(w[self._speed + k], 0.0), 0.0)
            w[self._speed + k], w[self._doubt] = new, larger(new - 1.0, w[self._doubt])
            self._set_mode(
                w,
                k,
                [where(new > 0.0, *pair) for pair in zip((0, 1, 0), self._mode(w, k), strict=True)],
            )
        with if_any(w[self._doubt] > 0.0):
            for i in span(0, own):
                w[at.end + i] = w[at.state + i]
            w.call("project", 0)
            w[self._doubt] = 0.0  # how far that takes the cell
            for i in span(0, own):
                weight = where(w[at.sign + i] == 0.0, w[at.weight + i], 1.0)
                far = abs(w[at.state + i] - w[at.end + i]) * weight
                w[at.state + i], w[self._doubt] = w[at.end + i], larger(far, w[self._doubt])
            for k in span(0, self._count):
                large = (w[self._speed + k] > 1.0) & (w[self._doubt] > small)
                w[self._slides + k] = where(large, 0.0, w[self._slides + k])

    def _assign_if_sliding(self, w: Group, name: str, count: int) -> None:
        with if_any(slides := self._any(w, self._slides)):
            time = self._switching.just_after(w)
            for row, value in self._model.assigned(w, name, range(count), time).items():
                w[row] = where(slides, value, w[row])

    def _carry_tangents(self, w: Group) -> None:
        """Back to the old modes, and then by the saltation matrix of each switch that was met."""
        at, own = self._at, len(self._model.traits.wrap)
        before, after, delays = at.end, at.end + at.n, at.burst_low
        for k in span(0, self._count):
            new, old = self._mode(w, k), self._mode(w, k, self._other)
            self._set_mode(w, k, old)
            self._set_mode(w, k, new, self._other)
            w[self._on + k] = 0.0
        for k in span(0, self._count):
            old, new = self._mode(w, k), self._mode(w, k, self._other)
            with if_any(met := _differ(old, new) & (old[1] + old[2] == 0.0)):
                w[self._on + k] = 1.0
                w[delays] = self._of_state(w, "delays")
                w[self._on + k] = 0.0
                self._model.slope_now(w, before)
                # To meet one switch may end the slide along another.
                for j in span(0, self._count):
                    self._take_up(w, j, met & (w[self._slides + j] > 0.0))
                self._take_up(w, k, met)
                self._model.slope_now(w, after)
                for vector in span(0, self._vectors):
                    self._kick(w, vector, met, own)
        for k in span(0, self._count):
            self._set_mode(w, k, self._mode(w, k, self._other))

    def _take_up(self, w: Group, k: Index, lanes: Any) -> None:
        pairs = zip(self._mode(w, k, self._other), self._mode(w, k), strict=True)
        self._set_mode(w, k, [where(lanes, new, old) for new, old in pairs])

    def _kick(self, w: Group, vector: Index, lanes: Any, own: int) -> None:
        at, delay = self._at, w[self._at.burst_low + vector]
        first = Numbers(range(at.state + own, at.state + at.n, own))[vector]
        lanes &= 0.0 * delay == 0.0
        for i in span(0, own):
            kick = (w[at.end + i] - w[at.end + at.n + i]) * delay
            w[first + i] = where(lanes, w[first + i] + kick, w[first + i])


def _stop(w: Group, lanes: Any, status: Status) -> None:
    w[STATUS] = where(lanes & (w[STATUS] == 0.0), status, w[STATUS])
    w[ATTENTION] = where(lanes, 1.0, w[ATTENTION])


def _one(mask: Any) -> Any:
    return where(mask, 1.0, 0.0)


def _differ(a: Any, b: Any) -> Any:
    return sum(abs(x - y) for x, y in zip(a, b, strict=True)) > 0.0
