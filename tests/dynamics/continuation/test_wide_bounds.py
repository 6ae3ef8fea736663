"""Bounds that mean "no limit" change no finding."""

import pytest
from numpy.testing import assert_allclose

PREDATION = {"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "N*P/(1 + N) - P/2"}
# The rest is at zero, and z is linear. Cycles of radius r lie at K = r^4 - r^2.
GROWTH = "(K + x^2 + y^2 - (x^2 + y^2)^2)"
BAUTIN = {"x": f"{GROWTH}*x - y", "y": f"x + {GROWTH}*y", "z": "x - z"}


@pytest.mark.parametrize("width", [1e12, 1e30, 1e100])
@pytest.mark.parametrize(
    ("equations", "low", "ends", "expected"),
    [
        (PREDATION, 0, [0.25, 6], {"branch": 1, "hopf": 3}),
        (BAUTIN, -1, [-1, 1], {"hopf": 0, "cycle_fold": -0.25}),
    ],
    ids=["populations", "at zero"],
)
def test_the_special_points(run, equations, low, ends, expected, width):
    variables = {name: {"bounds": [low * width, width]} for name in equations}
    results = run(
        {"equations": equations, "variables": variables, "continuation": {"ranges": {"K": ends}}}
    )
    found = results["bifurcations"]
    assert found.kind.values.tolist() == list(expected)
    assert_allclose(found.parameters[:, 0], list(expected.values()), atol=1e-7)
    assert "FAILED" not in str(results["branches"].ending.values) + results["branches"].notes
