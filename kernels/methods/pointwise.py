"""Evaluating a generated function at many points."""

import math
from typing import Any

from kernels.simd.memory import call, from_row, memory_of, row, store
from kernels.simd.pack import filled, inline, pick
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
    w, width = memory_of(work), len(columns)
    for j in range(len(p)):
        store(w, 1 + n + j, filled(p[j]))
    for first in range(0, len(points), WIDTH):
        count = min(WIDTH, len(points) - first)
        for a in range(m):
            x, unit, sign = from_row(w, 1 + order[a]), units[a], signs[a]
            for lane in range(count):
                z = points[first + lane, a]
                x[lane] = unit * (sign * math.exp(z) if sign else z)
        call(routine, w, 1)
        for a in range(m):
            inverse = 1.0 / (row(w, 1 + order[a]) if signs[a] else filled(units[a]))
            own, line = row(w, results + order[a]) * inverse, results + n + order[a] * stride
            _scatter(own, rate, first * m + a, m, count)
            for b in range(width):
                size = row(w, 1 + order[b]) if b < m and signs[b] else filled(units[b])
                slope = row(w, line + columns[b]) * size * inverse
                slope = slope - own if a == b and signs[a] else slope
                _scatter(slope, derivative, (first * m + a) * width + b, m * width, count)
        for a in range(rest.shape[1]):
            source = order[m + a] * (stride + 1) if m + a < n else n * stride + m + a - n
            _scatter(
                row(w, results + n + source), rest, first * rest.shape[1] + a, rest.shape[1], count
            )


@inline
def _scatter(pack: Any, array: Floats, first: int, stride: int, count: int) -> None:
    flat = memory_of(array)
    for lane in range(count):
        flat[first + lane * stride] = pick(pack, lane)
