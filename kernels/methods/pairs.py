"""What the Runge-Kutta pairs of high order share. They are for smooth models; a burst is one step.

Their steps are too long for cubic interpolation, so they only advance: observers use RK4.
"""

from collections.abc import Sequence
from typing import Any

from kernels.methods.groups import Group, Groups, Index, span, weighted
from kernels.simd.pack import larger, smaller, where
from kernels.table import STEP, Layout

WORTH = 4  # steps of RK4, in cost and in reach: rounds and ages are counted in those


def combined(w: Group, at: Layout, i: Index, weights: Sequence[float]) -> Any:
    """A weighted sum of one variable's slopes at the stages."""
    rows = [at.state + at.n, *(at.scratch + stage * at.n for stage in range(1, len(weights)))]
    return weighted(w, weights, [row + i for row in rows])


def burst(
    model: Any,
    groups: Groups,
    at: Layout,
    weights: Sequence[Sequence[float]],
    times: Sequence[float],
) -> None:
    """As `kernels.methods.rk4.burst`, but of the trace only the two ends are filled.

    The last stage is the step itself, whose slope begins the next step.
    """
    model.start_clock(groups)
    for stage in range(1, len(times)):
        if later := times[stage] - times[stage - 1]:
            model.move_clock(groups, later)
        for w in groups:
            for i in span(0, at.n):
                w[at.end + i] = w[at.state + i] + w[STEP] * combined(w, at, i, weights[stage])
        last = stage == len(times) - 1
        groups.call("slope", at.end, at.end + at.n if last else at.scratch + stage * at.n)


def summarise(w: Group, at: Layout, i: Index) -> tuple[Any, ...]:
    """As `kernels.methods.rk4.summarise`."""
    h, first, first_slope = w[STEP], w[at.state + i], w[at.state + at.n + i]
    last, last_slope = w[at.end + i], w[at.end + at.n + i]
    # Where it turns within the step: Hermite's cubic, at the zero of the line between the slopes.
    s = first_slope / (first_slope - last_slope)
    turn = first + s * (
        2.0 * h * first_slope * (1.0 - s) * (1.0 - s) + (last - first) * s * (3.0 - 2.0 * s)
    )
    turn = where(smaller(turn * first, -first_slope * last_slope) > 0.0, turn, first)
    return (
        smaller(turn, smaller(first, last)),
        larger(turn, larger(first, last)),
        h * (0.5 * (first + last) + h * (1 / 12) * (first_slope - last_slope)),
    )


def error(w: Group, at: Layout, i: Index, estimate: Any) -> tuple[Any, Any]:
    """As `kernels.methods.rk4.error`, from an ``estimate`` in units of the slopes."""
    h, first_slope, last_slope = w[STEP], w[at.state + at.n + i], w[at.end + at.n + i]
    # By the lesser slope: a step that blew up must not excuse its error by its last one.
    least = h * smaller(abs(first_slope), abs(last_slope))
    # NaN if the end is no state.
    return larger(abs(w[at.end + i] - w[at.state + i]), least), h * estimate + 0.0 * last_slope
