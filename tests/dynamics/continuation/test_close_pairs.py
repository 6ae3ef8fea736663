"""Special points that are much closer together than a step, or than two cells."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweep.numerics import dips

NEURON = {"v": "v - v^3/3 - w + I", "w": "eps*(v + 0.7 - 0.8*w)"}  # FitzHugh and Nagumo
CIRCLE = {"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)"}  # radius sqrt(m)
BUMP = "(1e-4 - (x^2 + y^2 - 0.53)^2)"  # on the circle, zero at m = 0.52 and 0.54


def neuron_hopf_points(eps):
    """The trace is zero at v^2 = 1 - 0.8 eps."""
    v = np.sqrt(1 - 0.8 * eps) * np.array([-1, 1])
    return (v + 0.7) / 0.8 - v + v**3 / 3


def focus(growth):
    return {"x": f"({growth})*x - y - x^3", "y": f"x + ({growth})*y"}


@pytest.fixture
def points(run):
    def points(equations, ranges, parameters=None, cycles=False):
        table = {"ranges": ranges, "cycles": cycles, "cycle_curves": False, "doublings": 0}
        study = {"equations": equations, "parameters": parameters or {}, "continuation": table}
        found = run(study)["bifurcations"]
        kinds, places = found.kind.values, found.parameters.sel(parameter=[*ranges][-1]).values
        return {kind: np.sort(places[kinds == kind]) for kind in kinds.tolist()}

    return points


@pytest.mark.parametrize("eps", [1.2499, 1.249999])
def test_two_hopf_points_about_to_merge(points, eps):
    found = points(NEURON, {"I": [-10, 10]}, {"eps": eps})
    assert_allclose(found.pop("hopf"), neuron_hopf_points(eps), rtol=1e-9)
    assert not found


@pytest.mark.parametrize("eps", [1.25, 1.250001])
def test_a_growth_rate_that_only_comes_up_to_zero_gives_none(points, eps):
    assert not points(NEURON, {"I": [-10, 10]}, {"eps": eps})


@pytest.mark.parametrize(
    ("equations", "kind", "places"),
    [
        ({"x": "m - 0.3 + 3e-6*x - x^3", "y": "m - y"}, "fold", [0.3 - 2e-9, 0.3 + 2e-9]),
        ({"x": "x*(1e-8 - (m - 0.3)^2 - x)"}, "branch", [0.2999, 0.3001]),
        ({"x": "x*(m - 0.3 - x)", "y": "y*(0.3001 - m - y)"}, "branch", [0.3, 0.3, 0.3001, 0.3001]),
        (focus("1e-8 - (m - 0.3)^2") | {"z": "-1e-6*z"}, "hopf", [0.2999, 0.3001]),
        (focus("(m - 0.3)*((m - 0.3)^2 - 1e-6)"), "hopf", [0.299, 0.3, 0.301]),
        (focus("1e-3*(m - 0.3)/(1e-6 + (m - 0.3)^2) - 0.4"), "hopf", [0.3005, 0.302]),
    ],
    ids=["folds", "branch points", "two species", "behind a slow mode", "three", "shoulders"],
)
def test_on_a_branch_of_equilibria(points, equations, kind, places):
    found = points(equations, {"m": [-1, 1]})
    assert_allclose(found.pop(kind), places, atol=1e-11, rtol=0)
    assert not found


def test_a_window_beside_zero_in_a_very_wide_range(points):
    found = points({"x": "x*(m/(1 + m^2) - 0.4 - x)"}, {"m": [0, 1e5]})
    assert_allclose(found.pop("branch"), [0.5, 2])
    assert not found


def test_an_isola_between_any_two_values_that_are_searched(run):
    equations = {"x": "1e-8 - (m - 0.3)^2 - (x - 1)^2"}
    results = run({"equations": equations, "continuation": {"ranges": {"m": [0, 1]}}})
    assert_allclose(np.sort(results["bifurcations"].parameters[:, 0]), [0.2999, 0.3001], rtol=1e-9)
    assert not results["branches"].notes


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ({"u": f"{BUMP}*u - sqrt(2)*v", "v": f"sqrt(2)*u + {BUMP}*v"}, "torus"),
        (  # a Moebius band: the direction that grows at the rate BUMP makes half a turn in a lap
            {
                "u": f"({BUMP} - 1)*u/2 + ({BUMP} + 1)*(x*u + y*v)/sqrt(4*m) - v/2",
                "v": f"({BUMP} - 1)*v/2 + ({BUMP} + 1)*(y*u - x*v)/sqrt(4*m) + u/2",
            },
            "period_doubling",
        ),
    ],
)
def test_on_a_branch_of_cycles(points, more, kind):
    found = points(CIRCLE | more, {"m": [0.1, 1]}, cycles=True)
    assert_allclose(found.pop(kind), [0.52, 0.54], atol=1e-5)
    assert not found


def test_two_folds_of_cycles(points):
    growth = "m + 3e-4*(x^2 + y^2 - 1) - (x^2 + y^2 - 1)^3"
    found = points(focus(growth) | {"x": f"({growth})*x - y"}, {"m": [-2, 2]}, cycles=True)
    assert_allclose(found["cycle_fold"], [-2e-6, 2e-6], atol=1e-9)


@pytest.mark.parametrize(
    ("equations", "kind"),
    [
        ({"x": "m*x - y + (1e-6 - (b - 0.3)^2)*x^3", "y": "x + m*y"}, "bautin"),
        ({"x": "y", "y": "m + x^2 + (1e-6 - (b - 0.3)^2 + x)*y"}, "bogdanov_takens"),
    ],
)
def test_on_a_curve(points, equations, kind):
    found = points(equations, {"m": [-1, 1], "b": [-1, 1]}, {"b": -0.5})
    assert_allclose(found[kind], [0.299, 0.301], atol=1e-8)


@pytest.mark.parametrize("cells", [[0, 2], [-10, 0.5, 10], np.linspace(0, 2, 41).tolist()])
def test_two_hopf_points_between_two_cells(run, cells):
    study = {"equations": NEURON, "parameters": {"eps": 1.2499}, "sweep": {"I": cells}}
    found = run(study | {"equilibria": {"algebra_seconds": 0}})["hopf"].parameters.sel(
        parameter="I"
    )
    assert_allclose(np.sort(found), neuron_hopf_points(1.2499), rtol=1e-9)


def test_noise_is_soon_given_up_and_gives_no_cut():
    random, probed = np.random.default_rng(0), []

    def probe(rows, shares):
        probed.extend(shares)
        return random.normal(size=(len(rows), 1))

    rows, _ = dips.cuts(probe, np.ones((1, 1)), np.ones((1, 1)), np.zeros(1))
    assert not len(rows)
    assert len(probed) < 100
