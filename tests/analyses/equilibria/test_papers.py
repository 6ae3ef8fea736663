"""Values of the three papers' models, recomputed by symbolic algebra and AUTO-07p."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.model.catalogue import builtin_models
from tests.support import ALLEE, RATIO, ratio_dependent_equilibrium, words

NUMBERS = {"equilibria": {"algebra_seconds": 0}}


@pytest.fixture(scope="module")
def ratio(run):
    axis = {"delta": [0.011, 0.0186, 0.026, 0.29, 0.3]}
    return run({"model": RATIO, "sweep": axis, "equilibria": {"algebra_seconds": 60}})


def test_ratio_dependent_equilibria(ratio):
    found = ratio["equilibria"]
    states = [[0.2734375, 0.15601035], [0.27895855, 0.15726911], [0.28455285, 0.15848513]]
    values = np.array([0.00322258 + 0.22037307j, 7.69e-7 + 0.22003309j, -0.00327318 + 0.21963229j])
    assert_allclose(found.state[:3, 2], states, atol=1e-8, rtol=0)
    assert_allclose(
        found.eigenvalues[:3, 2], np.stack([values, values.conj()], 1), atol=1e-8, rtol=0
    )
    assert_allclose(found.state[:, :2], [[[0, 0], [1, 0]]] * 5, atol=1e-14)
    assert_allclose(
        found.eigenvalues[:, 1].real, [[0.29 - d, -1] for d in found.delta.values], atol=1e-14
    )
    assert words(found.stability[:, 2]) == ["unstable", "unstable", "stable", "absent", "absent"]
    assert words(found["type"][:, 1]) == [*["saddle"] * 3, "non_hyperbolic", "node"]


def test_the_origin_claims_no_eigenvalues(ratio):
    origin = ratio["equilibria"].isel(equilibrium=0)
    assert set(words(origin.stability)) == {"not_differentiable"}
    assert origin.eigenvalues.isnull().all()


def test_ratio_dependent_hopf_point(ratio):
    point = ratio["bifurcations"].to_dataset().squeeze("point")
    assert_allclose(
        point.parameters.sel(parameter="delta"), (5359 - 21 * 54641**0.5) / 24200, rtol=1e-13
    )
    assert_allclose(
        [point.frequency, point.lyapunov_coefficient], [0.220033004354, -0.993840431954], rtol=1e-11
    )
    assert_allclose(point.divergence, -0.87471078, atol=1e-8)
    assert (point.kind, point.criticality) == ("hopf", "supercritical")


def test_closed_forms(ratio):
    formulas = json.loads(ratio["equilibria"].attrs["formulas"])
    values = {"alpha": 2.1, "beta": 0.79, "gamma": 0.5, "delta": 0.02}
    points = [
        [eval(x["text"].replace("^", "**"), values) for x in e["state"]]
        for e in formulas["equilibria"]
    ]
    assert_allclose(points, [[0, 0], [1, 0], ratio_dependent_equilibrium(0.02, 2.1)[:2]])
    assert formulas["complete"]
    assert r"\alpha" in formulas["jacobian"][0][1]
    assert formulas["routh_hurwitz"] == ["a_{1} > 0", "a_{2} > 0"]


def test_the_hopf_curve_and_the_indices_over_many_chunks(run):
    axes = {
        "delta": {"from": 0, "to": 0.35, "points": 120},
        "alpha": {"from": 1.9, "to": 2.1, "points": 90},
    }
    results = run({"model": RATIO, "sweep": axes} | NUMBERS)
    found, hopf = results["equilibria"], results["hopf"]
    x, y, _ = ratio_dependent_equilibrium(found.delta.values[:, None], found.alpha.values)
    exact = np.where(((x > 0) & (y > 1e-12))[..., None], np.stack([x, y], -1), np.nan)
    assert_allclose(found.state[:, :, 2], exact, rtol=1e-9)
    assert found.sizes["equilibrium"] == 3
    delta, alpha = hopf.parameters.sel(parameter=["delta", "alpha"]).values.T
    assert len(delta) > 50
    assert_allclose(ratio_dependent_equilibrium(delta, alpha)[2], 0, atol=1e-14)
    assert (np.sign(hopf.divergence) == np.sign(hopf.lyapunov_coefficient)).all()


def test_allee(run):
    results = run({"model": ALLEE, "sweep": {"eta": [0.19, 0.2, 0.206, 0.216]}} | NUMBERS)
    found, hopf = results["equilibria"], results["hopf"]
    assert_allclose(found.state[1], [[0, 0], [0.02, 0], [30, 0], [18.75, 3.511875]], rtol=1e-13)
    assert_allclose(found.eigenvalues[1, 3, 0], -0.70125 + 0.37468111j, atol=1e-8, rtol=0)
    assert words(found.stability[:, 2]) == ["unstable", "unstable", "non_hyperbolic", "stable"]
    assert found.at_infinity.values.tolist() == [False, False, False, True]  # a c = eta
    assert_allclose(
        [hopf.parameters.sel(parameter="eta"), hopf.frequency, hopf.lyapunov_coefficient],
        [[0.196013324450366], [0.821036113700], [-0.0120793391233]],
        rtol=1e-11,
    )


@pytest.mark.parametrize("bounded", [True, False])
def test_two_prey(run, bounded):
    study = sweep.Study(
        {"model": "two_prey_one_predator", "sweep": {"delta": [0.003, 0.03]}} | NUMBERS
    ).to_dict()
    if not bounded:
        study["variables"] = {name: {"nonnegative": True} for name in study["variables"]}
    found = run(study)["equilibria"]
    assert found.attrs["box_chosen_for"] == ("" if bounded else "x1 x2 y")
    assert (found.stability > 0).sum("equilibrium").values.tolist() == [7, 6]
    expected = [
        *([x1, x2, 0] for x2 in (0, 100) for x1 in (0, 100)),
        [93.750649159, 0, 180.45125504],
        [0, 33.474632898, 6680.7367264],
        [92.465533794, 33.470236498, 6894.8777151],
    ]
    assert_allclose(found.state[0], expected, rtol=5e-11)
    assert_allclose(found.state[1, 6], [92.8134177956, 34.7021443990, 700.336630908], rtol=1e-11)
    assert_allclose(
        found.eigenvalues[0, 6], [-0.0030055228, -0.5001078099, -1.2200144061], atol=1e-10, rtol=0
    )
    _, a1, a2, a3 = polynomial = [1, 1.7231277388, 0.6153085993, 0.0018337859]
    assert_allclose(found.polynomial[0, 6], polynomial, atol=1e-10, rtol=0)
    assert_allclose(found.hurwitz[0, 6], [a1, a1 * a2 - a3, a3 * (a1 * a2 - a3)], atol=1e-9)


def test_crowley_martin(run):
    cell = run({"model": "two_prey_crowley_martin", "integrate": {}})
    assert_allclose(cell["mean"], [99.645553, 96.793476, 94.199017], atol=5e-7, rtol=0)


def test_the_dimensional_and_the_scaled_model_agree(run):
    r, K, a, b, h, c, m, eta = 0.7, 40, 1.9, 0.52, 0.25, 0.138, 0.35, 2e-4
    units = np.array([K, (a - b) * K * h])
    natural = run(
        {
            "model": f"{RATIO}_dimensional",
            "parameters": {"r": r, "K": K, "a": a, "b": b, "h": h, "c": c, "m": m, "eta": eta},
            "initial": {"x": 0.3 * units[0], "y": 0.15 * units[1]},
            "trajectories": {"t_end": 100 / r},
        }
    )
    scaled = {"alpha": (a - b) / r, "beta": c / (h * r), "gamma": m / r, "delta": eta * K / r}
    plain = run({"model": RATIO, "parameters": scaled, "trajectories": {"t_end": 100}})
    assert_allclose(natural["trajectories"].state / units, plain["trajectories"].state, rtol=1e-6)


@pytest.mark.parametrize("name", builtin_models())
def test_each_built_in_model_is_complete(name):
    assert all(
        variable.bounds and variable.label
        for variable in sweep.Study({"model": name}).model.variables
    )


def test_a_hopf_point_that_shares_its_bracket_with_a_neutral_saddle(run):
    # The pair has trace mu. At mu = 2.5 it is 2 and 0.5, and only the first outweighs z's -1.
    rates = {"x": "y", "y": "mu*y - x - y^3", "z": "-z"}
    study = {"equations": rates, "variables": {x: {"bounds": [-1, 1]} for x in rates}}
    study |= {"sweep": {"mu": [-0.5, 2.5]}, "equilibria": {"algebra_seconds": 0}}
    assert_allclose(run(study)["hopf"].parameters, [[0]], atol=1e-12)
