"""Newton's method on a stack of problems. Those in `kernels` are its compiled counterparts."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kernels.table import Flags, Floats

Problems = TypeVar("Problems", bound=Any)  # anything with a row for each problem


def newton(
    correction: Callable[[Problems, Floats, int], tuple[Floats, Flags]],
    problems: Problems,
    x: Floats,
    steps: int,
) -> tuple[Floats, Flags]:
    """The last iterate of each problem, and whether it converged.

    ``correction`` gets the problems that are still going, their iterates, and the number of the
    step, from 1. It gives the steps, and which of them are the last. A step of NaN gives up.
    """
    last, converged, rows = x.copy(), np.zeros(len(x), bool), np.arange(len(x))
    for taken in range(1, steps + 1 if len(x) else 0):
        step, done = correction(problems, x, taken)
        x = x + step
        ended = done | np.isnan(np.einsum("ci->c", step))
        if taken == steps or ended.all():
            last[rows], converged[rows] = x, done
            break
        if ended.any():
            last[rows], converged[rows] = x, done
            problems, x, rows = problems[~ended], x[~ended], rows[~ended]
    return last, converged
