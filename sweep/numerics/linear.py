"""Linear algebra on stacks of small matrices, some of which may be singular or not finite."""

import functools

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.numerics.rows import every, largest

RANK = 1e-10
"""A smaller singular value of an equilibrated matrix is zero."""
_TERMS = 10  # of the series of exp, for a norm of at most 1/4


def restricted(matrix: Floats, free: Flags, diagonal: Floats | float) -> Floats:
    """The matrices with the rows and columns that are not ``free`` cut off from the rest."""
    if free.all():
        return matrix
    inert = np.eye(free.shape[1]) * np.reshape(diagonal, (-1, 1, 1))
    return np.where(free[:, :, None] & free[:, None, :], matrix, inert)


@functools.cache
def pairs(count: int) -> tuple[Indices, ...]:
    """The first and the second member of each pair among ``count``."""
    return np.triu_indices(count, 1)


def finite(matrix: Floats) -> Flags:
    return every(np.isfinite(matrix).reshape(len(matrix), matrix.shape[1] * matrix.shape[2]))


def eigenvalues(matrix: Floats) -> np.ndarray:
    """Of one matrix, or of a stack. NaN for a matrix that is not finite."""
    if matrix.ndim == 2:
        known = np.isfinite(matrix).all()
        return np.linalg.eigvals(matrix) + 0j if known else np.full(len(matrix), np.nan, complex)
    usable = finite(matrix)
    if matrix.shape[1] == 2:
        values = _planar(matrix)
    else:
        values = np.empty(matrix.shape[:2], complex)
        values[usable] = np.linalg.eigvals(matrix[usable])
    values[~usable] = np.nan
    return values


@np.errstate(all="ignore")
def _planar(matrix: Floats) -> np.ndarray:
    """Eigenvalues of 2 x 2 matrices, for which a call of LAPACK costs more than the arithmetic."""
    a, b, c, d = matrix.reshape(-1, 4).T.copy()
    half, coupling = (a - d) / 2, np.sqrt(np.abs(b)) * np.sqrt(np.abs(c))
    sign, gap = np.sign(b) * np.sign(c), np.abs(half) - coupling
    # sqrt(|half^2 + b c|), without the squares, which could overflow.
    root = np.where(
        sign < 0, np.sqrt(np.abs(gap)) * np.sqrt(np.abs(half) + coupling), np.hypot(half, coupling)
    )
    # As shifts from the diagonal, so that a triangular matrix gives its entries exactly.
    shift = np.where(
        sign == 0, 0.0, sign * coupling * (coupling / (half + np.copysign(root, half)))
    )
    turning, values = (sign < 0) & (gap < 0), np.empty((len(a), 2), complex)
    for k, (own, side) in enumerate(((a + shift, root), (d - shift, -root))):
        values.real[:, k] = np.where(turning, (a + d) / 2, own)
        values.imag[:, k] = np.where(turning, side, 0.0)
    return values


def radius(matrix: Floats) -> Floats:
    """About the size of the largest eigenvalue, from the growth of the matrix's 32nd power."""
    result = np.ones(len(matrix))
    for power, squarings in ((1, 2), (4, 3), (32, 0)):
        size = np.sqrt(np.einsum("cij,cij->c", matrix, matrix)) + 1e-300
        result *= size ** (1 / power)
        matrix = matrix / size[:, None, None]
        for _ in range(squarings):
            matrix = matrix @ matrix
    return result


def exponentials(matrix: Floats) -> Floats:
    """By scaling and squaring. scipy's takes a stack one matrix at a time, ten times as slowly."""
    norms = np.abs(matrix).sum(axis=-1).max(axis=-1)
    halvings = np.frexp(np.nan_to_num(norms, posinf=0.0))[1].clip(-2, 60) + 2
    small, identity = np.ldexp(matrix, -halvings[..., None, None]), np.eye(matrix.shape[-1])
    change = small / _TERMS  # exp - 1, which keeps the slow directions' digits
    for k in range(_TERMS - 1, 0, -1):
        change = (small + small @ change) / k
    for done in range(halvings.max(initial=0)):
        part = change[halvings > done]
        change[halvings > done] = 2 * part + part @ part
    return np.asarray(identity + change)


def applied(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("cij,cj->ci", matrix, vector))


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solutions of real or complex systems; NaN where a matrix is singular."""
    result = np.full(right.shape, np.nan, np.result_type(matrix, right))
    regular = np.isfinite(np.linalg.slogdet(matrix)[1])
    result[regular] = np.linalg.solve(matrix[regular], right[regular, :, None])[..., 0]
    return result


def in_units(matrix: Floats, scale: Floats) -> Floats:
    """The same linear map, with each variable measured in units of its ``scale``."""
    return matrix * scale[:, None, :] / scale[:, :, None]


def equilibrated(jacobian: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """The Jacobian with rows and columns of size 1, so that its rank does not depend on units.

    Also gives what each row was divided by and what each column was multiplied by.
    """
    matrix = jacobian * scale[:, None, :]
    rows = largest(np.abs(matrix))
    matrix = matrix / np.where(rows > 0, rows, 1.0)[:, :, None]
    columns = largest(np.abs(matrix).transpose(0, 2, 1))
    columns = np.where(columns > 0, columns, 1.0)
    return matrix / columns[:, None, :], rows, scale / columns


@np.errstate(all="ignore")
def solve(matrix: Floats, right: Floats, cutoff: float = RANK) -> tuple[Floats, Indices]:
    """The shortest least-squares solutions, and how many singular values were under ``cutoff``."""
    n = matrix.shape[2]
    solution, nullity = np.full((len(right), n), np.nan), np.zeros(len(right), np.intp)
    usable = finite(matrix) & every(np.isfinite(right))
    # |det| / norm**(n - 1) bounds the smallest singular value, so most need no decomposition.
    regular = np.zeros(len(right), bool)
    if right.shape[1] == n == 2:  # Cramer's rule is stable here, and far quicker than LAPACK
        (a, b, c, d), (e, f) = matrix.reshape(-1, 4).T.copy(), right.T
        determinant = a * d - b * c
        regular = usable & (np.abs(determinant) > cutoff * np.sqrt(a * a + b * b + c * c + d * d))
        determinant[~regular] = np.nan
        solution[:, 0] = (d * e - b * f) / determinant
        solution[:, 1] = (a * f - c * e) / determinant
    elif right.shape[1] == n:
        norm = np.linalg.norm(matrix, axis=(1, 2))
        regular = usable & (np.abs(np.linalg.det(matrix)) / norm ** (n - 1) > cutoff)
        solution[regular] = np.linalg.solve(matrix[regular], right[regular, :, None])[..., 0]
    doubtful = usable & ~regular
    if doubtful.any():
        u, values, vt = np.linalg.svd(matrix[doubtful], full_matrices=False)
        along = applied(u.mT, right[doubtful]) / np.where(values > cutoff, values, np.inf)
        solution[doubtful] = applied(vt.mT, along)
        nullity[doubtful] = (values <= cutoff).sum(axis=1)
    return solution, nullity
