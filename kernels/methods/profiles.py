"""Loops over the nodes of a cycle's profile; continuation needs several in each step."""

import math
from typing import Any

from kernels.simd.pack import inline
from kernels.table import Floats


@inline
def resample(given: Any, times: Floats, found: Floats) -> None:
    """Piecewise polynomials at some times. ``powers`` takes an interval's nodes to coefficients."""
    nodes, mesh, powers = given
    i, start = 0, 0.0
    for k in range(len(times)):
        if not times[k] >= start:
            i, start = 0, 0.0
        while i < len(mesh) - 1 and times[k] >= start + mesh[i]:
            i, start = i + 1, start + mesh[i]
        share = (times[k] - start) / mesh[i]
        for node in range(nodes.shape[1]):
            weight = 0.0
            for power in range(len(powers)):
                weight = weight * share + powers[len(powers) - 1 - power, node]
            if len(powers) < nodes.shape[1]:  # those of the derivative
                weight /= mesh[i]
            for a in range(nodes.shape[2]):
                found[k, a] += weight * nodes[i, node, a]


@inline
def weigh(logged: Any, profile: Floats, weights: Floats) -> None:
    """A logarithm counts as its population does, but a deep dip still counts a little."""
    for a in range(len(logged)):
        low = high = profile[0, a]
        for k in range(len(profile)):
            low, high = min(low, profile[k, a]), max(high, profile[k, a])
        unit, least = 1 / (0.1 + math.exp(high)), 0.2 / (1 + high - low)
        for k in range(len(profile)):
            if logged[a]:
                weights[k, a] = max(math.exp(profile[k, a]) * unit, least)
            else:
                weights[k, a] = 1 / (1 + max(high, -low))
