"""Gaussian elimination with partial pivoting, each lane swapping its own rows. It is traced."""

from typing import Any

from kernels.methods.groups import Group, Index, Numbers, if_any, span
from kernels.simd.pack import where


def solve(w: Group, n: int, matrix: int, right: int, count: int = 1) -> None:
    """The ``count`` right-hand sides become the solutions. Both blocks go line by line."""
    lines, sides = (
        Numbers(range(matrix, matrix + n * n, n)),
        Numbers(range(right, right + n * count, count)),
    )
    backwards = Numbers(range(n)[::-1])
    for k in span(0, n):
        top, own = lines[k], sides[k]
        for i in span(k + 1, n):
            line, side = lines[i], sides[i]
            with if_any(swap := abs(w[line + k]) > abs(w[top + k])):
                for j in span(k, n):
                    _exchange(w, top + j, line + j, swap)
                for j in span(0, count):
                    _exchange(w, own + j, side + j, swap)
        w[top + k] = inverse = 1.0 / w[top + k]
        for i in span(k + 1, n):
            line, side = lines[i], sides[i]
            factor = w[line + k] * inverse
            for j in span(k + 1, n):
                w[line + j] = w[line + j] - factor * w[top + j]
            for j in span(0, count):
                w[side + j] = w[side + j] - factor * w[own + j]
    for turn in span(0, n):
        line, own = lines[k := backwards[turn]], sides[k]
        for c in span(0, count):
            for j in span(k + 1, n):
                w[own + c] = w[own + c] - w[line + j] * w[sides[j] + c]
            w[own + c] = w[own + c] * w[line + k]


def _exchange(w: Group, first: Index, second: Index, lanes: Any) -> None:
    a, b = w[first], w[second]
    w[first], w[second] = where(lanes, b, a), where(lanes, a, b)
