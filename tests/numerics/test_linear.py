import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from sweep.numerics import linear


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e200])
def test_planar_eigenvalues_agree_with_lapack(unit):
    random = np.random.default_rng(0)
    matrices = random.normal(size=(2000, 2, 2)) * (random.random((2000, 2, 2)) < 0.8)
    matrices = linear.in_units(matrices, 10 ** random.uniform(-8, 8, (2000, 2)))
    ours = np.sort(linear.eigenvalues(matrices * unit) / unit)
    np.testing.assert_allclose(ours, np.sort(np.linalg.eigvals(matrices)), atol=1e-13)


def test_special_planar_matrices_are_exact():
    matrices = [[[1e-30, 5], [0, -1]], [[0, 1], [-1, 0]], [[0, 1], [-1, -2]], [[0, 0], [0, 0]]]
    expected = [[1e-30, -1], [1j, -1j], [-1, -1], [0, 0]]
    assert linear.eigenvalues(np.array(matrices, float)).tolist() == expected


def test_exponentials_against_scipy():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(40, 5, 5)) * np.geomspace(1e-6, 5, 40)[:, None, None]
    matrix[::2, 0, 0] = -1e4
    assert_allclose(linear.exponentials(matrix), expm(matrix), rtol=1e-9, atol=1e-13)
