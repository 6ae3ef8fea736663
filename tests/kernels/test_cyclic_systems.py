"""The solver of collocation equations, against the same matrix written out in full."""

import numpy as np
import pytest

from kernels.cyclic_systems import CyclicSystem
from sweep.systems.ode.continuation.collocation import DEGREE, SLOPES, VALUES


@pytest.mark.parametrize(
    ("count", "n", "free", "stiffness"), [(3, 1, 1, 1), (8, 2, 2, 1), (21, 3, 1, 30), (40, 5, 2, 5)]
)
def test_it_agrees_with_a_dense_solver(count, n, free, stiffness):
    random, size = np.random.default_rng(count), count * DEGREE * n
    mesh, longer = random.uniform(0.2, 1, (2, count))
    rate = random.normal(size=(count, DEGREE, n))
    derivative = stiffness * random.normal(size=(count, DEGREE, n, n + free))
    rows, right = (random.normal(size=(k, size + 1 + free)) for k in (1 + free, 2))

    nodes = np.zeros((count, DEGREE, n, count * DEGREE, n))
    for i, g, node in np.ndindex(count, DEGREE, DEGREE + 1):
        block = SLOPES[g, node] * np.eye(n) - mesh[i] * VALUES[g, node] * derivative[i, g, :, :n]
        nodes[i, g, :, (i * DEGREE + node) % (count * DEGREE)] += block
    stretch = -longer[:, None, None] * rate
    parameters = -mesh[:, None, None, None] * derivative[..., n:]
    matrix = np.hstack([part.reshape(size, -1) for part in (nodes, stretch, parameters)])

    system = CyclicSystem(VALUES, SLOPES, mesh, longer, rate, derivative)
    expected = np.linalg.solve(np.vstack([matrix, rows]), right.T)
    np.testing.assert_allclose(
        system.solve(rows, right.T), expected, atol=1e-9 * np.abs(expected).max()
    )
    first = matrix[: DEGREE * n, : (DEGREE + 1) * n]
    transfer = -np.linalg.solve(first[:, n:], first[:, :n])[-n:]
    np.testing.assert_allclose(system.transfer()[0], transfer, atol=1e-10)
