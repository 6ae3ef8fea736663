"""Cubic Hermite interpolation within one step, as accurate as RK4 itself.

A cubic is four coefficients in the share s of the step, from the constant term up.
"""

import math
from typing import Any

from kernels.simd.pack import inline
from kernels.table import STEP, WIDTH, Layout

Cubic = tuple[float, float, float, float]


@inline
def through(start: float, end: float, start_rise: float, end_rise: float) -> Cubic:
    """The cubic with these values, and these slopes times the step, at s = 0 and 1."""
    change = end - start
    square, cube = 3 * change - 2 * start_rise - end_rise, start_rise + end_rise - 2 * change
    return start, start_rise, square, cube


@inline
def of_step(lane: Any, at: Layout, step: int, variable: int) -> Cubic:
    """The cubic of one variable over one step of a lane's trace."""
    node, slope = WIDTH * (at.state + 2 * at.n * step + variable), WIDTH * at.n
    after, h = node + 2 * slope, lane[WIDTH * STEP]
    return through(lane[node], lane[after], h * lane[node + slope], h * lane[after + slope])


@inline
def value(cubic: Cubic, s: float) -> float:
    return cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3]))


@inline
def slope(cubic: Cubic, s: float) -> float:
    return cubic[1] + s * (2 * cubic[2] + s * 3 * cubic[3])


@inline
def integral(cubic: Cubic, s: float) -> float:
    return s * (cubic[0] + s * (cubic[1] / 2 + s * (cubic[2] / 3 + s * cubic[3] / 4)))


@inline
def upward_root(cubic: Cubic) -> float:
    """Where a cubic that starts below zero and ends above it crosses: Newton within a bracket."""
    below, above, s = 0.0, 1.0, 0.5
    for _ in range(60):
        residual = value(cubic, s)
        if residual < 0:
            below = s
        else:
            above = s
        better = s - residual / slope(cubic, s)
        if abs(better - s) < 1e-14:
            break
        s = better if below < better < above else 0.5 * (below + above)
    return s


@inline
def turning_point(cubic: Cubic) -> float:
    """Where the slope is zero, given that it changes sign between s = 0 and 1."""
    a, b, c = 3 * cubic[3], 2 * cubic[2], cubic[1]
    size = abs(a) + abs(b) + abs(c)  # a dip's coefficients would underflow when squared
    a, b, c = a / size, b / size, c / size
    q = -0.5 * (b + math.copysign(math.sqrt(max(b * b - 4 * a * c, 0.0)), b))
    s = c / q
    return s if 0 <= s <= 1 else min(max(q / a, 0.0), 1.0)
