"""The characteristic polynomial and the Routh-Hurwitz determinants, in any dimension."""

import numpy as np

from kernels.table import Floats


def characteristic_polynomial(eigenvalues: np.ndarray) -> Floats:
    """1, a1, ..., an in det(lambda I - J) = lambda^n + a1 lambda^(n-1) + ... + an."""
    count, n = eigenvalues.shape
    eigenvalues = np.where(np.isinf(eigenvalues).any(axis=1, keepdims=True), np.nan, eigenvalues)
    coefficients = np.zeros((count, n + 1), complex)
    coefficients[:, 0] = 1
    for value in eigenvalues.T:
        coefficients[:, 1:] -= value[:, None] * coefficients[:, :-1]
    return np.where(np.isnan(eigenvalues[:, :1]), np.nan, coefficients.real)


def hurwitz_indices(n: int) -> np.ndarray:
    """Which coefficient stands at each place of the Hurwitz matrix; n + 1 stands for zero."""
    row, column = np.indices((n, n))
    index = 2 * column - row + 1
    return np.where((index >= 0) & (index <= n), index, n + 1)


def hurwitz_determinants(polynomial: Floats) -> Floats:
    """The leading minors of the Hurwitz matrix. All are positive exactly if it is stable."""
    n = polynomial.shape[1] - 1
    matrix = np.pad(polynomial, ((0, 0), (0, 1)))[:, hurwitz_indices(n)]
    minors = [matrix[:, 0, 0]] + [np.linalg.det(matrix[:, :k, :k]) for k in range(2, n)]
    last = [minors[-1] * polynomial[:, n]] if n > 1 else []
    return np.stack(minors + last, axis=1)
