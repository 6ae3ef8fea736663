"""The classical Runge-Kutta method of order four, for a block of cells at once. It is traced.

Each stage is its own loop over the packs of the block. Packs are independent, so the processor
overlaps them, where a single cell would wait for each division in turn.
"""

from typing import Any

from kernels.methods.groups import Group, Groups, Index, repeated, weighted
from kernels.simd.pack import larger, smaller
from kernels.table import BURST, STEP, Layout

STEPS = BURST
ORDER = 4

# The closed Newton-Cotes rule on nine nodes, exact to degree nine.
_WEIGHTS = [k * 4 / 14175 for k in (989, 5888, -928, 10496, -4540, 10496, -928, 5888, 989)]


def scratch(model: Any, at: Layout) -> int:
    """How many rows the method needs for itself."""
    return 2 + 2 * at.n


def burst(model: Any, groups: Groups, at: Layout) -> None:
    """Take `STEPS` steps in every lane, leaving the trace. The first node has its slope already.

    ``model`` is a `kernels.codegen.field.Field`.
    """
    n, half, sixth = at.n, at.scratch, at.scratch + 1
    k2, k3 = sixth + 1, sixth + 1 + n
    for w in groups:
        w[half], w[sixth] = 0.5 * w[STEP], (1 / 6) * w[STEP]
    model.start_clock(groups)

    def step(node: Index) -> None:
        k1, after = node + n, node + 2 * n

        def towards(length: int, slope: Index) -> Any:
            return lambda w, i: w[node + i] + w[length] * w[slope + i]

        def kept_in(slope: int) -> Any:
            return lambda w, i, rate: w.__setitem__(slope + i, rate)

        def finish(w: Group, i: Index, k4: Any) -> None:
            slopes = w[k1 + i] + 2.0 * (w[k2 + i] + w[k3 + i]) + k4
            w[after + i] = w[node + i] + w[sixth] * slopes

        model.move_clock(groups, 0.5)
        model.stage(groups, towards(half, k1), kept_in(k2), after)
        model.stage(groups, towards(half, k2), kept_in(k3), after)
        model.move_clock(groups, 0.5)
        model.stage(groups, towards(STEP, k3), finish, after)
        model.slope(groups, after)

    for node in repeated(at.state, 2 * n, STEPS):
        step(node)


def summarise(w: Group, at: Layout, i: Index) -> tuple[Any, ...]:
    """One variable's low, high and area over the trace."""
    # Every other node is enough for a running range.
    h, values = w[STEP], [w[node + i] for node in range(at.state, at.end + 1, 4 * at.n)]
    first = low = high = total = values[0]
    for value in values[1:]:
        low, high, total = smaller(low, value), larger(high, value), total + value
    # The trapezoidal rule with its end correction, which is of order four.
    bend = w[at.state + at.n + i] - w[at.end + at.n + i]
    return low, high, h * (2.0 * total - (first + values[-1]) + h * (1 / 3) * bend)


def error(w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
    """One variable's movement and error, once its summary is stored.

    The error is the defect: how far the steps moved, less a far more accurate integral of the
    slopes at the nodes. It needs no further evaluation, and unlike an embedded pair it also sees
    errors in terms of time alone.
    """
    slopes = [node + at.n + i for node in range(at.state, at.end + 1, 2 * at.n)]
    defect = w[at.end + i] - w[at.state + i] - w[STEP] * weighted(w, _WEIGHTS, slopes)
    return w[at.burst_high + i] - w[at.burst_low + i], abs(defect)
