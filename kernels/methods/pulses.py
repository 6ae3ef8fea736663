"""Steps so short that no pulse falls between their samples. It is traced.

An error estimate sees only what the stages met. So each function of time is enclosed over the whole
burst, with its fourth derivative, which bounds how far it can stray from a cubic through the
samples. The burst is shortened until that is about the function's own size.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from kernels.codegen.pulses import ORDER
from kernels.methods.groups import Group, while_any
from kernels.simd.bits import rough_inverse_fourth_root
from kernels.simd.interval import Interval, interval
from kernels.simd.pack import larger, smaller, where
from kernels.simd.tracing import traced
from kernels.table import LOAD, MIN_STEP, STEP, TICK, TIME

_RADIANS = 3.0  # of a sine in one burst; of a bell curve, about its width
_FLAT = 1e-13  # of its greatest height so far: a function that changes less is only rounding
_NOTHING = 1e-40  # the same before it has had a height. Further out, derivatives overflow
_SLIGHT = 1e-3  # of its size: the change that is allowed where the derivative has no bound
_SAFETY, _HOPELESS = 0.8, 256.0


def resolve(
    w: Group, heights: int, steps: int, enclosed: Callable[[Interval], Iterable[Any]]
) -> None:
    """``enclosed`` gives the results of `kernels.codegen.pulses.of` over a span of time."""
    shortest = larger(TICK * w[TIME], 16 * w[MIN_STEP])
    w[LOAD] = math.inf
    for _ in while_any(lambda: w[LOAD] > 1.0):
        burst, load = steps * w[STEP], traced(0.0)
        found = map(interval, enclosed(Interval(w[TIME], w[TIME] + burst)))
        for row, (value, derivative) in enumerate(zip(found, found, strict=True), heights):
            low, high = value.bounds
            w[row] = height = larger(where(low <= high, larger(low, -high), 0.0), w[row])
            bend = derivative.magnitude / value.magnitude
            for _ in range(ORDER):
                bend = bend * (burst * (1 / _RADIANS))
            slight = (high - low) / (_SLIGHT * value.magnitude)
            bend = where(derivative.magnitude < math.inf, bend, slight)
            changes = high - low > _FLAT * height + _NOTHING
            load = larger(where(changes, smaller(bend, _HOPELESS), 0.0), load)
        w[LOAD] = load = where(w[STEP] > shortest, load, 0.0)
        shorter = larger(_SAFETY * rough_inverse_fourth_root(load) * w[STEP], shortest)
        w[STEP] = where(load > 1.0, shorter, w[STEP])
