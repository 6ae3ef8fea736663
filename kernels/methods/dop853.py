"""Dormand and Prince's method of order eight, for smooth models. A burst is one step.

Its steps are too long for cubic interpolation, so it only advances: observers use RK4.
"""

import functools
import json
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from kernels.codegen import cache
from kernels.methods.groups import Group, Groups, Index, span, weighted
from kernels.simd.pack import larger, smaller, where
from kernels.table import STEP, Layout

STEPS = 1
ORDER = 8
WORTH = 4  # steps of RK4, in cost and in reach: rounds and ages are counted in those

_STAGES = 12


@functools.cache
def _tableau() -> Any:
    def from_scipy() -> str:
        from scipy.integrate import DOP853  # this import takes longer than compiling a model

        return json.dumps({k: getattr(DOP853, k).tolist() for k in ("A", "B", "C", "E3", "E5")})

    return SimpleNamespace(**json.loads(cache.remembered("dop853", from_scipy)))


def _combined(w: Group, at: Layout, i: Index, weights: Sequence[float]) -> Any:
    """A weighted sum of one variable's slopes at the stages."""
    rows = [at.state + at.n, *(at.scratch + stage * at.n for stage in range(1, _STAGES))]
    return weighted(w, weights, [row + i for row in rows])


def scratch(model: Any, at: Layout) -> int:
    return _STAGES * at.n


def burst(model: Any, groups: Groups, at: Layout) -> None:
    """As `kernels.methods.rk4.burst`, but of the trace only the two ends are filled."""
    tableau = _tableau()
    # The step itself is a last stage, whose slope begins the next step.
    weights, times = [*tableau.A, tableau.B], [*tableau.C, 1.0]
    model.start_clock(groups)
    for stage in range(1, _STAGES + 1):
        if later := float(times[stage] - times[stage - 1]):
            model.move_clock(groups, later)
        for w in groups:
            for i in span(0, at.n):
                w[at.end + i] = w[at.state + i] + w[STEP] * _combined(w, at, i, weights[stage])
        groups.call(
            "slope", at.end, at.end + at.n if stage == _STAGES else at.scratch + stage * at.n
        )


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


def error(w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
    """As `kernels.methods.rk4.error`."""
    h, first_slope, last_slope = w[STEP], w[at.state + at.n + i], w[at.end + at.n + i]
    fifth, third = (abs(_combined(w, at, i, k)) for k in (_tableau().E5, _tableau().E3))
    # Hairer's combination of the two estimates, which shrinks as the eighth power of the step.
    found = h * fifth * (fifth / (fifth + 0.1 * third + 1e-300))
    # By the lesser slope: a step that blew up must not excuse its error by its last one.
    least = h * smaller(abs(first_slope), abs(last_slope))
    # NaN if the end is no state.
    return larger(abs(w[at.end + i] - w[at.state + i]), least), found + 0.0 * last_slope
