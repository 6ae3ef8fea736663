"""Runge-Kutta pairs of high order. They are for smooth models; a burst is one step.

Their steps are too long for cubic interpolation, so they only advance: observers use RK4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kernels.methods.groups import Group, Groups, Index, span, weighted
from kernels.simd.pack import larger, smaller, where
from kernels.table import STEP, Layout


def combined(w: Group, at: Layout, i: Index, weights: Sequence[float]) -> Any:
    """A weighted sum of one variable's slopes at the stages."""
    rows = [at.state + at.n, *(at.scratch + stage * at.n for stage in range(1, len(weights)))]
    return weighted(w, weights, [row + i for row in rows])


@dataclass(frozen=True)
class Pair:
    """It has what the module `kernels.methods.rk4` has."""

    times: Sequence[float]
    weights: Sequence[Sequence[float]]
    estimate: Sequence[float]
    ORDER: int
    ROUNDING: float

    STEPS = 1
    WORTH = 4  # steps of RK4, in cost and in reach: rounds and ages are counted in those

    def scratch(self, model: Any, at: Layout) -> int:
        return (len(self.times) - 1) * at.n

    def burst(self, model: Any, groups: Groups, at: Layout) -> None:
        """Only the two ends of the trace are filled. The last stage is the step itself."""
        model.start_clock(groups)
        for stage, weights in enumerate(self.weights[1:], 1):
            if later := self.times[stage] - self.times[stage - 1]:
                model.move_clock(groups, later)
            for w in groups:
                for i in span(0, at.n):
                    w[at.end + i] = w[at.state + i] + w[STEP] * combined(w, at, i, weights)
            last = stage == len(self.times) - 1
            groups.call("slope", at.end, at.end + at.n if last else at.scratch + stage * at.n)

    def summarise(self, w: Group, at: Layout, i: Index) -> tuple[Any, ...]:
        h, first, first_slope = w[STEP], w[at.state + i], w[at.state + at.n + i]
        last, last_slope = w[at.end + i], w[at.end + at.n + i]
        # Where it turns within the step: Hermite's cubic, where a line between the slopes is zero.
        s = first_slope / (first_slope - last_slope)
        rise = 2.0 * h * first_slope * (1.0 - s) * (1.0 - s) + (last - first) * s * (3.0 - 2.0 * s)
        turn = first + s * rise
        turn = where(smaller(turn * first, -first_slope * last_slope) > 0.0, turn, first)
        area = h * (0.5 * (first + last) + h * (1 / 12) * (first_slope - last_slope))
        return smaller(turn, smaller(first, last)), larger(turn, larger(first, last)), area

    def estimated(self, w: Group, at: Layout, i: Index) -> Any:
        """The error, in units of the slopes."""
        return abs(combined(w, at, i, self.estimate))

    def error(self, w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
        estimate = self.estimated(w, at, i)
        h, first_slope, last_slope = w[STEP], w[at.state + at.n + i], w[at.end + at.n + i]
        # By the lesser slope: a step that blew up must not excuse its error by its last one.
        least = h * smaller(abs(first_slope), abs(last_slope))
        # NaN if the end is no state.
        return larger(abs(w[at.end + i] - w[at.state + i]), least), h * estimate + 0.0 * last_slope
