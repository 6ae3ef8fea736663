"""Evaluating a generated function at many points."""

import math
from typing import Any

from kernels.simd.memory import call, memory_of
from kernels.simd.pack import inline
from kernels.table import WIDTH, Floats


@inline
def evaluate(machine: Any, inputs: Floats, outputs: Floats) -> None:
    """Pass each line of ``inputs`` through a routine of `kernels.codegen.native.pointwise`."""
    routine, work = machine
    columns = inputs.shape[1]
    for first in range(0, len(inputs), WIDTH):
        count = min(WIDTH, len(inputs) - first)
        for lane in range(count):
            for column in range(columns):
                work[0, column, lane] = inputs[first + lane, column]
        call(routine, memory_of(work), 1)
        for lane in range(count):
            for column in range(outputs.shape[1]):
                outputs[first + lane, column] = work[0, columns + column, lane]


@inline
def evaluate_scaled(machine: Any, given: Any, found: Any) -> None:
    """A field with its first derivatives, in other coordinates.

    The routine gives the field, a row of derivatives for each rate, and then anything else. Of its
    variables, those in ``order`` come first: the coordinates, then others that are 0. The
    derivatives are by the coordinates and the further ``columns``. A coordinate is its variable in
    ``units`` or, where ``signs`` is not 0, the logarithm of that. The third result has the growth
    rates of the others, and then the rest.
    """
    routine, work, order, columns, units, signs, stride = machine
    points, p = given
    rate, derivative, rest = found
    n, m = len(order), len(signs)
    results = 1 + n + len(p)
    for j in range(len(p)):
        for lane in range(WIDTH):
            work[1 + n + j, lane] = p[j]
    for first in range(0, len(points), WIDTH):
        count = min(WIDTH, len(points) - first)
        for lane in range(count):
            for a in range(m):
                z = points[first + lane, a]
                work[1 + order[a], lane] = units[a] * (signs[a] * math.exp(z) if signs[a] else z)
        call(routine, memory_of(work), 1)
        for lane in range(count):
            k = first + lane
            for a in range(m):
                inverse = 1.0 / (work[1 + order[a], lane] if signs[a] else units[a])
                rate[k, a] = work[results + order[a], lane] * inverse
                line = results + n + order[a] * stride
                for b in range(len(columns)):
                    unit = work[1 + order[b], lane] if b < m and signs[b] else units[b]
                    derivative[k, a, b] = work[line + columns[b], lane] * unit * inverse
                derivative[k, a, a] -= rate[k, a] if signs[a] else 0.0
            for a in range(rest.shape[1]):
                own = order[m + a] * (stride + 1) if m + a < n else n * stride + m + a - n
                rest[k, a] = work[results + n + own, lane]
