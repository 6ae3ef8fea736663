"""The stability of the origin under a field that is linear in each of several cones."""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_ERROR = 1e-10  # of the largest eigenvalue, as in `sweep.dynamics.stability`
_PARALLEL = 1e-4  # a normal comes from differences


def _decays(matrix: Floats) -> Flags:
    values = linear.eigenvalues(matrix)
    return every(values.real < -_ERROR * largest(np.abs(values))[:, None])


def is_stable(matrices: Floats) -> Flags:
    """Whether [piece, point] have a Lyapunov function in common, whatever their cones are.

    A weighted norm is one if their majorant is stable. Two stable matrices that differ by rank one
    have a quadratic one unless their product has a negative eigenvalue (King and Nathanson 2006).
    """
    own = np.eye(matrices.shape[-1], dtype=bool)
    result = _decays(np.where(own, matrices, np.abs(matrices)).max(axis=0))
    if len(matrices) <= 2:
        a, b = matrices[0], matrices[-1]
        change = np.linalg.svd(np.nan_to_num(b - a, posinf=0, neginf=0), compute_uv=False)
        values = linear.eigenvalues(a @ b)
        negative = some((values.real <= 0) & (np.abs(values.imag) <= _ERROR**0.5 * np.abs(values)))
        single = every(change <= np.where(own[0], np.inf, _ERROR) * (change[:, :1] + 1e-300))
        result |= _decays(a) & _decays(b) & single & ~negative
    return result


def in_plane(a: Floats, b: Floats, normal: Floats) -> Indices:
    """For two half planes: -1 if it is stable, 1 if it spirals out, and otherwise 0.

    Where the field is continuous, a half that does not turn has a line that catches all orbits.
    If both turn, each changes the radius by its own factor (Freire et al. 1998).
    """
    along = normal[:, ::-1] * [1, -1]
    jump, size = (linear.applied(m, v) for m, v in ((b - a, along), (abs(b - a), abs(along))))
    continuous = every(np.abs(jump) <= _PARALLEL * size) & some(normal != 0)
    lead = np.array([linear.eigenvalues(m)[:, 0] for m in (a, b)])
    turns = lead.imag != 0
    gain = np.where(turns, lead.real, 0.0) / np.where(turns, np.abs(lead.imag), 1.0)
    spiral = np.sign(gain.sum(axis=0)) * (np.abs(gain.sum(axis=0)) > _ERROR)
    caught = (turns | [_decays(a), _decays(b)]).all(axis=0)
    return (np.where(turns.all(axis=0), spiral, -1 * caught) * continuous).astype(np.intp)


def keeps(matrix: Floats, normal: Floats) -> Flags:
    """Whether the linear flow leaves the plane with this normal in place."""
    moved = linear.applied(matrix.mT, normal)
    crossed = moved[:, :, None] * normal[:, None, :]
    return every(every(np.abs(crossed - crossed.mT) <= _ERROR * np.abs(crossed)))
