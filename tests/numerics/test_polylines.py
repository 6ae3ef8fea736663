import numpy as np
from numpy.testing import assert_array_equal

from sweep.numerics.polylines import on_curve


def test_points_of_a_circle_lie_on_its_arcs_but_not_in_the_gap_or_beside_them():
    def circle(angles, radius=1.0):
        return radius * np.column_stack([np.cos(angles), np.sin(angles)])

    nodes = circle(np.concatenate([np.linspace(0, 2, 15), [np.nan], np.linspace(3, 6, 22)]))
    angles = np.linspace(0.01, 5.99, 300)
    angles = angles[np.abs(np.abs(angles - 2.5) - 0.5) > 0.02]
    units = np.ones((len(angles), 2))
    assert_array_equal(on_curve(circle(angles), nodes, units), np.abs(angles - 2.5) > 0.5)
    assert not on_curve(circle(angles, 1.03), nodes, units).any()
