"""Equilibria by Newton's method with the parameter free, in steps of least length.

Such steps lead to a closed branch however narrow it is, where a search at fixed values must hit it.
"""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.continuation.arclength import SAME_POINT
from sweep.dynamics.continuation.field import Field
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import largest

_STEPS = 40  # from afar a narrow branch is like a double root, and each only halves the distance
_LONGEST = 0.5  # of a variable's size, so that no population changes sign


@np.errstate(all="ignore")
def landings(field: Field, states: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The states and parameters to which starts at these shares of the range lead within it."""
    n = field.n

    def correction(_: Indices, places: Floats, taken: int) -> tuple[Floats, Flags]:
        y, (rate, derivative) = places[:, :n], field.at_places(places)
        # Per head, or the faces would draw every start.
        heads = field.invariant & (y != 0)
        derivative[:, range(n), range(n)] -= np.where(heads, rate / y, 0.0)
        units = np.column_stack([np.abs(y) + ~field.invariant, np.ones(len(y))])
        matrix = derivative * units[:, None, :]
        sizes = np.linalg.norm(matrix, axis=2)
        matrix, rate = np.nan_to_num(matrix / sizes[:, :, None]), np.where(rate, rate / sizes, 0.0)
        gram = matrix @ matrix.transpose(0, 2, 1) + np.eye(n) * (sizes == 0)[:, :, None]
        step = -np.einsum("cij,ci->cj", matrix, linear.solved(gram, rate))
        length = largest(np.abs(step))
        return step * units / np.maximum(length / _LONGEST, 1.0)[:, None], length < SAME_POINT**2

    starts = np.column_stack([states / field.scale, shares])
    places, found = newton(correction, np.arange(len(starts)), starts, _STEPS)
    places = places[found & (places[:, n] > 0) & (places[:, n] < 1)]
    return places[:, :n] * field.scale, field.parameters_at(places[:, n:])
