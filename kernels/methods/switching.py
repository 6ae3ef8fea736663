"""Switches and events. It is traced.

No burst holds either. What depends on time alone is latched for the burst, which ends where it
would next change. A burst in which a condition on the state turns true is taken again, shorter,
until it ends just past that point. So is one that meets or leaves a switch in the state: see
`kernels.methods.sliding`. Events fire between bursts, so a cell in the table is always past them,
and observers see only smooth pieces.
"""

import functools
import itertools
import math
from typing import Any

from kernels.methods.groups import Group, if_any, repeated
from kernels.methods.sliding import Sliding
from kernels.simd.pack import larger, smaller, sqrt, where
from kernels.simd.tracing import traced
from kernels.table import (
    AIM,
    ATTENTION,
    BURST,
    LOAD,
    OPENING,
    PACE,
    SINCE,
    SLACK,
    STATUS,
    STEP,
    STOP,
    TICK,
    TIME,
    TOLERANCE,
    Status,
)

_BLUR = 1e3  # ticks: how far rounding may hide a switch
_LOCATED = 1e-3  # of the tolerance and of a burst: how far past its time an event may fire
_CROSSED = 1e-5  # the same with switches in the state: each is passed late, so the errors add up
_BRIEF = 10.0  # times that: a switch that a cell could reach so soon, it is on
_YIELD, _MOST_SLACK = 1.5, 1e6  # that grows with each try: the state may have too few digits
_ROOM = 1.5  # bursts to the next event, where a round may end
_BURSTS_BETWEEN = 4  # at least, from one firing of an event to the next
_CASCADE = 32  # rounds of events that set each other off at one time
_CROWDED = 1e-6  # of its longest pause: after a shorter one, an event is piling up
_REBOUND = 1e-2  # of that pause: a state that was sent back has left its condition sooner
_LEAST = 1e-300  # as good as zero, where zero itself means that there is none


class Switching:
    """``model`` is a `kernels.codegen.field.Field`."""

    def __init__(self, model: Any, steps: int) -> None:
        at = self._at = model.at
        self._model, self._steps, self._events = model, steps, model.traits.events
        self.triggered = [k for k, event in enumerate(self._events) if event.triggered]
        self.watches = bool(self.triggered or at.switches)  # the state, at each node
        self._latches = at.switching + at.modes
        self._wish = at.switching + at.latches  # the step that accuracy alone would allow
        self._room, self._crossing = self._wish + 1, self._wish + 2
        # For each event. It fires when its level rises.
        self._level, self._lowest, self._fired, self._margin = (
            self._wish + 3 + k * at.events for k in range(4)
        )
        # The margins of the switches follow those of the events.
        self._watched = [*self.triggered, *range(at.events, at.events + at.switches)]
        own = self._margin + at.events + at.switches
        self._sliding = Sliding(model, self, own) if at.switches else None
        self._changes = bool(self._events) or self._latches < self._wish  # between two bursts

    @staticmethod
    def _tick(w: Group) -> Any:
        return TICK * (w[TIME] + w[PACE])

    def just_after(self, w: Group) -> Any:
        return w[TIME] + self._tick(w)

    def _of_time(self, w: Group, name: str, time: Any) -> list[Any]:
        return self._model.of_time(w, name, time, self._tick(w))

    def of_state(self, w: Group, name: str) -> list[Any]:
        return self._model.of_state(w, name, self.just_after(w), self._at.state)

    def _late(self, w: Group) -> Any:
        burst, share = self._steps * w[self._wish], _CROSSED if self._sliding else _LOCATED
        return larger(share * w[TOLERANCE] * burst, 4.0 * self._tick(w)) * w[SLACK]

    def begin(self, w: Group) -> None:
        opening = w[OPENING] > 0.0
        w[self._latches] = self._of_time(w, "switches", where(opening, w[TIME], self.just_after(w)))
        if self._sliding:
            self._sliding.latch(w)
        if self._events:
            for k, level in enumerate(self.of_state(w, "levels")):
                w[self._level + k] = (
                    where(opening, 0.0, level) if self._events[k].initially else level
                )
        with if_any(opening):
            self.fire(w)
        w[OPENING] = 0.0

    def limit(self, w: Group) -> None:
        """Shorten the step, so that the burst ends at what comes next."""
        w[self._wish], tick = w[STEP], self._tick(w)
        room, found = traced(math.inf), self._of_time(w, "gaps", self.just_after(w))
        for gap, rate, bend, twist in zip(*[iter(found)] * 4, strict=True):
            speed = where(gap > 0.0, -rate, where(gap < 0.0, rate, abs(rate)))
            # To the first zero of the worst parabola, while the gap is like a parabola at all.
            reach = 2.0 * abs(gap) / (speed + sqrt(speed * speed + 2.0 * abs(bend * gap)))
            reach = where((gap == 0.0) & (abs(rate) + abs(bend) > 0.0), 0.0, abs(reach))
            smooth = abs(bend / twist) + sqrt(abs(rate / twist))
            room = smaller(reach, smaller(where(smooth > 0.0, smooth, math.inf), room))
        room = where(room > tick, room + 0.5 * tick, _BLUR * tick)
        if self.watches:
            late = self._late(w)
            found = self.of_state(w, "margins")
            for k, gap, rate in zip(self._watched, found, self.of_state(w, "nearing"), strict=True):
                event, reach = k < len(self._events), -gap / rate
                if event:  # one that is turning false need only be seen to have
                    reach = where(w[self._level + k] > 0.0, 2.0, 1.0) * reach
                room = smaller(where(reach > 0.0, reach + 0.5 * late, math.inf), room)
                w[self._margin + k] = gap
                if event and self._events[k].feeds_back:
                    self._watch_rebound(w, k, gap, rate)
            room = where(w[AIM] > 0.0, smaller(w[AIM], room), room)
        w[self._room] = room
        w[STEP] = smaller(smaller(room, w[STOP] - w[TIME]) * (1 / self._steps), w[STEP])

    def _watch_rebound(self, w: Group, k: int, gap: Any, rate: Any) -> None:
        """A bounce too small for the state's digits would fall through its floor unseen.

        The event sends the state back, but it turns again before it has undone its overshoot.
        """
        since, longest, overshoot = w[SINCE + 3 * k, 3]
        inside = (w[self._level + k] > 0.0) & (since < _REBOUND * longest)
        self._crowd(w, inside & (overshoot > 0.0) & (since > 0.0) & (rate > 0.0))
        sent_back = (since > 0.0) | ((rate < 0.0) & (gap <= overshoot))
        w[SINCE + 3 * k + 2] = where(inside & sent_back, overshoot, 0.0)

    def assess(self, w: Group) -> None:
        """Reject a burst that has gone past a switch or an event."""
        at, burst = self._at, self._steps * w[STEP]
        end = self._of_time(w, "switches", larger(w[TIME] + burst, self.just_after(w)))
        changes = (abs(value - w[self._latches + k]) for k, value in enumerate(end))
        passed = functools.reduce(larger, changes, traced(0.0)) > 0.0
        w[LOAD] = where(
            passed & (burst > 2 * _BLUR * self._tick(w)), larger(w[LOAD], 16.0), w[LOAD]
        )
        for k in range(at.events):
            w[self._lowest + k] = w[self._level + k]
        if self._sliding:
            self._sliding.assess(w)
        if not self.watches:
            return
        w[self._crossing], w[AIM] = math.inf, 0.0  # which counts the nodes meanwhile
        for node in repeated(at.state + 2 * at.n, 2 * at.n, BURST):
            before = w[AIM]
            w[AIM] = before + 1.0
            time = larger(w[TIME] + w[AIM] * w[STEP], self.just_after(w))
            levels, margins = (
                self._model.of_state(w, f, time, node) for f in ("levels", "margins")
            )
            for k, gap in zip(self._watched, margins, strict=True):
                share = smaller(larger(w[self._margin + k] / (w[self._margin + k] - gap), 0.0), 1.0)
                rises, w[self._margin + k] = gap > 0.0, gap
                if k < at.events:
                    rises, w[self._level + k] = levels[k] > w[self._level + k], levels[k]
                    w[self._lowest + k] = smaller(levels[k], w[self._lowest + k])
                crossing = where(rises, before + share, math.inf)
                w[self._crossing] = smaller(crossing, w[self._crossing])
        time, late = w[self._crossing] * w[STEP], self._late(w)
        missed = (burst - time > late) & (w[LOAD] <= 1.0)
        w[AIM], w[LOAD] = where(missed, time + 0.5 * late, 0.0), where(missed, 2.0, w[LOAD])

    def next_step(self, w: Group, accepted: Any, proposed: Any) -> tuple[Any, Any]:
        """The step to try next, and the lanes that are well away from any event."""
        wish, burst = w[self._wish], self._steps * w[STEP]
        for k in range(self._at.events):
            w[SINCE + 3 * k] = w[SINCE + 3 * k] + where(accepted, burst, 0.0)
            w[self._level + k] = where(accepted, w[self._lowest + k], math.inf)
        if self._sliding:
            self._sliding.pass_time(w, where(accepted, burst, 0.0))
        roomy = accepted & (w[self._room] > _ROOM * burst)
        w[SLACK] = where(roomy, 1.0, smaller(_YIELD * w[SLACK], _MOST_SLACK))
        step = where(accepted & (w[STEP] < wish), larger(proposed, wish), proposed)
        return where(w[AIM] > 0.0, 0.5 * wish, step), roomy

    def end(self, w: Group) -> None:
        """After a burst, whether it was accepted or not."""
        if self._sliding:
            brief = larger(_BRIEF * self._late(w), _BLUR * self._tick(w))
            self._sliding.settle(w, self._steps * w[self._wish], brief)
        self.fire(w)

    def fire(self, w: Group) -> None:
        """Latch the switches for the next burst, and carry out the events that are due."""
        self._cascade(w)
        if self._sliding and self._changes:
            self._sliding.latch(w)

    def _cascade(self, w: Group) -> None:
        if not self._events:
            w[self._latches] = self._of_time(w, "switches", self.just_after(w))
            return
        going = self._crossing
        w[going] = 1.0
        for _ in repeated(0, 0, _CASCADE):
            with if_any(w[going] > 0.0):
                w[going] = 0.0
                w[self._latches] = self._of_time(w, "switches", self.just_after(w))
                for k, level in enumerate(self.of_state(w, "levels")):
                    w[self._fired + k] = fired = where(level > w[self._level + k], 1.0, 0.0)
                    w[self._level + k], w[going] = level, larger(fired, w[going])
                with if_any(w[going] > 0.0):
                    self._apply(w)
        self._crowd(w, w[going] > 0.0)

    def _apply(self, w: Group) -> None:
        model, time = self._model, self.just_after(w)

        def assigned(k: int) -> Any:
            return model.assigned(w, f"event{k}", self._events[k].targets, time)

        early = {k: assigned(k) for k, e in enumerate(self._events) if e.from_trigger}
        overshoots = self._overshoots(w)
        for k in range(len(self._events)):
            fired = w[self._fired + k] > 0.0
            with if_any(fired):
                for row, value in (early[k] if k in early else assigned(k)).items():
                    w[row] = where(fired, value, w[row])
                pause, longest = w[SINCE + 3 * k], w[SINCE + 3 * k + 1]
                again = fired & (longest > 0.0) & (pause > 0.0)
                brief = larger(_CROWDED * longest, 10 * self._tick(w))
                if self._events[k].feeds_back:
                    self._crowd(w, again & (pause < brief))
                most = pause * (1 / (_BURSTS_BETWEEN * self._steps))
                w[STEP] = where(fired & (pause > 0.0), smaller(most, w[STEP]), w[STEP])
                # The wait for its first firing is no pause.
                w[SINCE + 3 * k + 1] = where(
                    again, larger(pause, longest), where(fired & (longest == 0.0), _LEAST, longest)
                )
                w[SINCE + 3 * k], w[SLACK] = where(fired, 0.0, pause), where(fired, 1.0, w[SLACK])
                if k in overshoots:
                    w[SINCE + 3 * k + 2] = where(fired, overshoots[k], w[SINCE + 3 * k + 2])
                if model.traits.deep:  # it may have taken a logarithm away
                    w[ATTENTION] = where(fired, 1.0, w[ATTENTION])
                self._cancel(w, k)

    def _overshoots(self, w: Group) -> dict[int, Any]:
        """How far past its threshold each condition is, if the state is moving on; else 0."""
        if not (watched := [k for k in self.triggered if self._events[k].feeds_back]):
            return {}
        found = zip(self.of_state(w, "margins"), self.of_state(w, "nearing"), strict=True)
        return {
            k: where(rate > 0.0, larger(gap, _LEAST), 0.0)
            for k, (gap, rate) in zip(self._watched, found, strict=True)
            if k in watched
        }

    def _cancel(self, w: Group, done: int) -> None:
        """Events that are not persistent lose their turn if their condition no longer holds."""
        if later := [k for k, e in enumerate(self._events) if k > done and not e.persistent]:
            w[self._latches] = self._of_time(w, "switches", self.just_after(w))
            levels = self.of_state(w, "levels")
            for row, k in itertools.product((self._fired, self._level), later):
                w[row + k] = smaller(levels[k], w[row + k])

    @staticmethod
    def _crowd(w: Group, lanes: Any) -> None:
        w[STATUS] = where(lanes, Status.CROWDED, w[STATUS])
        w[ATTENTION] = where(lanes, 1.0, w[ATTENTION])
