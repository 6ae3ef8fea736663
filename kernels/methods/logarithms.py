"""Populations that are followed as their logarithms, so that no dip is too deep.

One that underflowed to zero could never recover, and a dip would pass for an extinction. Logarithms
cost more, so a population changes to them only once it has sunk far below its own largest value.
"""

import functools
import math
from typing import Any

from kernels.methods.groups import Group, Index
from kernels.simd.elementary import exp
from kernels.simd.pack import inline, larger, smaller
from kernels.table import SINK, STEP, WIDTH, Flags, Layout

SMALLEST = 1e-100  # whatever its largest value: the cube of this is still a normal number


@inline
def sinks(size: Any, weight: Any, floor: Any, sink: Any) -> Any:
    """For packs and for floats."""
    deep = (size * weight < sink) | ((size < SMALLEST) & (sink > 0.0))
    return deep & (size > 0.0) & (floor == 0.0)


@inline
def take_logarithms(lane: Any, at: Layout, relative: Flags) -> bool:
    """Of the populations that have sunk. Says whether the lane has any logarithms."""
    found = False
    for i in range(len(relative)):
        x, sign = lane[WIDTH * (at.state + i)], WIDTH * (at.sign + i)
        weight, floor = lane[WIDTH * (at.weight + i)], lane[WIDTH * (at.floor + i)]
        plain = relative[i] and lane[sign] == 0
        if plain and sinks(abs(x), weight, floor, lane[WIDTH * SINK]):
            lane[WIDTH * (at.state + i)], lane[sign] = math.log(abs(x)), math.copysign(1.0, x)
        found |= lane[sign] != 0
    return found


@inline
def value(lane: Any, at: Layout, i: int, coordinate: float) -> float:
    """The variable itself, from its coordinate."""
    sign = lane[WIDTH * (at.sign + i)]
    return coordinate if sign == 0 else sign * math.exp(coordinate)


def summarise(w: Group, at: Layout, i: Index) -> tuple[Any, ...]:
    """The low, high and area of a variable over a burst of its logarithm. It is traced."""
    sign = w[at.sign + i]
    x = [sign * exp(w[node + i]) for node in range(at.state, at.end + 1, 2 * at.n)]
    simpson = x[0] + 4.0 * sum(x[1::2]) + 2.0 * sum(x[2:-1:2]) + x[-1]
    return functools.reduce(smaller, x), functools.reduce(larger, x), (1 / 3) * w[STEP] * simpson
