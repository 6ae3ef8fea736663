"""The zeros within a stack of brackets, by the false position of Anderson and Björck (1973).

scipy's solvers take a number to a value. Here each trial is a point of a curve, found from the two
that bracket it, and beside a singular point only a guess from so near converges.
"""

from collections.abc import Callable

import numpy as np

from kernels.table import Flags, Floats, Indices

_ITERATIONS = 60

Trial = Callable[[Indices, np.ndarray, np.ndarray, Floats], tuple[np.ndarray, Floats, Flags]]
"""For some brackets, their older and newer ends and a share of the way between: the point there,
its value, and whether it is near enough. A value of NaN gives up."""


def zeros(trial: Trial, a: np.ndarray, b: np.ndarray, at_a: Floats, at_b: Floats) -> np.ndarray:
    """The last trial in each bracket. Its ends ``a`` and ``b`` have values of opposite sign."""
    found, rows = b.copy(), np.arange(len(b))
    for _ in range(_ITERATIONS):
        if not len(rows):
            break
        point, value, done = trial(rows, a, b, at_a / (at_a - at_b))
        found[rows], crossed = point, value * at_b < 0
        # An end that stays counts for less each time, so that the bracket closes from both sides.
        less = np.where(np.abs(value) < np.abs(at_b), 1 - value / at_b, 0.5)
        a, at_a = np.where(crossed, b.T, a.T).T, np.where(crossed, at_b, less * at_a)
        going = ~done & (np.abs(value) > 0)
        rows, a, b, at_a, at_b = rows[going], a[going], point[going], at_a[going], value[going]
    return found
