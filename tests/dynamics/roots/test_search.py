import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sweep
from sweep.analyses.search_box import box_of
from sweep.dynamics.roots.equilibrium_set import equilibria
from sweep.dynamics.roots.search import Finder
from sweep.systems.kinds import system_of
from sweep.systems.ode import routh_hurwitz
from tests.support import HOPF, LORENZ, PENDULUM, plankton, populations, words


@pytest.fixture
def search(run):
    def search(model, **axes):
        model = model if "equations" in model else {"equations": model}
        return run(model | {"sweep": axes, "equilibria": {"algebra_seconds": 0}})

    return search


@pytest.fixture(scope="module", params=[2, 3, 5])
def community(request):
    species = range(request.param)
    rates = {
        f"x{i}": f"x{i}*(r{i} + {' + '.join(f'a{i}{j}*x{j}' for j in species)})" for i in species
    }
    names = [f"r{i}" for i in species] + [f"a{i}{j}" for i in species for j in species]
    study = sweep.Study(
        populations(**rates) | {"parameters": dict.fromkeys(names, 1), "equilibria": {}}
    )
    return Finder(system_of(study.model).steady, box_of(study.model, study.grid))


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_lotka_volterra_systems_against_linear_algebra(community, seed):
    n, random = community.steady.n, np.random.default_rng(seed)
    growth = random.normal(0.5, 1, n)
    matrix = (random.normal(0, 0.6, (n, n)) - np.eye(n)) * 10 ** random.uniform(-2, 2, n)
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=n)):
        point = np.zeros(n)
        point[present] = np.linalg.solve(matrix[np.ix_(present, present)], -growth[present])
        if (point >= 0).all() and (point <= community.box.high).all():
            expected.append(point)
    with np.errstate(all="ignore"):
        found = equilibria(community, np.append(matrix, growth)[None], (), 1)[0].state
    assert_allclose(sorted(found.tolist(), key=lambda x: [v > 0 for v in x]), expected, rtol=1e-9)


@given(
    st.lists(st.complex_numbers(min_magnitude=0.2, max_magnitude=5), min_size=1, max_size=3),
    st.floats(-2, 2),
)
def test_routh_hurwitz_in_any_dimension(pairs, single):
    values = np.array([[*pairs, *np.conj(pairs), single]])
    polynomial = routh_hurwitz.characteristic_polynomial(values)
    assert_allclose(polynomial[0], np.poly(values[0]).real, atol=1e-9)
    if np.abs(values.real).min() > 0.05:
        assert (routh_hurwitz.hurwitz_determinants(polynomial) > 0).all() == (values.real < 0).all()


def test_indices_follow_the_branches_through_two_folds(search):
    found = search({"x": "r + x - x^3"}, r={"from": -1, "to": 1, "points": 9001})["equilibria"]
    x = found.state.values[..., 0]
    assert x.shape[1] == 3
    assert np.nanmax(np.abs(np.diff(x, axis=0))) < 0.02
    assert ((~np.isnan(x)).sum(axis=1) == np.where(abs(found.r) < 2 / 27**0.5, 3, 1)).all()


def test_multiple_roots_are_one_point_of_undecided_stability(search):
    fold = search({"x": "r + x - x^3"}, r=["2/sqrt(27)"])["equilibria"]
    assert words(fold.stability[0]) == ["non_hyperbolic", "stable"]
    pitchfork = search({"equations": LORENZ, "parameters": {"sigma": 10, "beta": "8/3"}}, rho=[1])
    assert words(pitchfork["equilibria"].stability[0]) == ["non_hyperbolic"]


def test_lorenz_has_a_subcritical_hopf_point_on_each_wing(search):
    results = search({"equations": LORENZ, "parameters": {"sigma": 10, "beta": "8/3"}}, rho=[2, 28])
    hopf = results["hopf"]
    assert_allclose(hopf.parameters.sel(parameter="rho"), [470 / 19] * 2, rtol=1e-14)
    assert_allclose(hopf.lyapunov_coefficient, 0.00026551897258367144, rtol=1e-9)  # AUTO-07p
    assert sorted(words(results["equilibria"]["type"][1])) == ["saddle", *["saddle_focus"] * 2]


def test_the_normal_form_gives_each_type(search):
    hopf = search(HOPF, s=[-1, 0, 3], mu=[-1, 0.5])["hopf"]
    order = np.argsort(hopf.parameters.sel(parameter="s").values)
    assert_allclose(hopf.lyapunov_coefficient[order], [-2, 0, 6], atol=1e-14)
    assert hopf.criticality.values[order].tolist() == ["supercritical", "degenerate", "subcritical"]


def test_neither_a_neutral_saddle_nor_a_family_of_centres_is_a_hopf_point(search):
    results = search({"x": "a*x + y", "y": "b*x"}, b=[1], a=[-1, 2])
    assert results["hopf"].sizes["point"] == 0
    results = search(
        populations(x="x*(a - y/3)", y="y*(x/7 - 1)"), a={"from": 1, "to": 2, "points": 50}
    )
    assert results["hopf"].sizes["point"] == 0


def test_a_line_of_equilibria_is_reported_as_one(search):
    found = search(populations(x="x*(1 - x - a*y)", y="y*(1 - y - a*x)"), a=[1])["equilibria"]
    assert words(found["type"][0]) == ["node", "continuum"]
    assert_allclose(found.state[0, 1].sum(), 1)
    assert not found.at_infinity.any()


def test_angles_corners_and_endless_roots(search):
    pendulum = search(PENDULUM, T=[-0.2, 0, 0.2])["equilibria"]
    assert words(pendulum["type"]) == [["saddle", "focus"]] * 3
    corner = search({"x": "2*abs(x) - x - a"}, a=[0])["equilibria"]
    assert words(corner.stability) == [["unstable"]]  # x' = x above zero
    assert words(search({"x": "sin(a*x)"}, a=[7])["equilibria"].search) == ["incomplete"]


def test_a_forced_model_is_refused():
    with pytest.raises(sweep.StudyError, match="equilibria: the equations use t"):
        sweep.Study({"equations": {"x": "sin(t) - x"}, "equilibria": {}})


def test_a_root_is_followed_through_a_steep_switch(search):
    """Goldbeter's (1991) mitotic oscillator. Beyond the pole at X = 1.001 lies another root."""
    model = populations(
        C="vi - 0.25*X*C/(0.02 + C) - 0.01*C",
        M="3*C/(0.5 + C)*(1 - M)/(1.001 - M) - 1.5*M/(0.001 + M)",
        X="M*(1 - X)/(1.001 - X) - 0.5*X/(0.001 + X)",
    )

    def rest(x):
        m = 0.5 * x / (0.001 + x) * (1.001 - x) / (1 - x)
        share = 0.5 * m / (0.001 + m) * (1.001 - m) / (1 - m)
        c = 0.5 * share / (1 - share)
        return 0.25 * x * c / (0.02 + c) + 0.01 * c, (c, m, x)

    supply, states = zip(*map(rest, [0.3, 0.6, 0.9, 0.97, 0.998996, 0.9989975]), strict=True)
    found = search(model, vi=list(supply))["equilibria"].state.values
    assert np.isclose(found, np.array(states)[:, None], rtol=1e-8).all(axis=(0, 2)).sum() == 1


def test_a_root_between_kinks_that_few_starts_reach_is_found(search):
    """Species 1, 3 and 4 are each limited by another resource. At D = 0.5 that is at its K."""
    species = np.array(
        [
            (1, 0.25, 0.75, 0.1, 0.15, 0.2),
            (0.75, 1, 0.25, 0.2, 0.1, 0.15),
            (0.25, 0.75, 1, 0.15, 0.2, 0.1),
            (0.7, 0.2, 1.1, 0.05, 0.15, 0.25),
            (0.2, 1.01, 0.7, 0.01, 0.3, 0.05),
        ]
    )
    supplies, left = [9, 10, 11, 12, 13, 14], np.array([0.75, 1.01, 1.1])
    found = search(plankton(*species), S=supplies, D=[0.5])["equilibria"]
    for supply in supplies:
        exact = np.append(np.zeros(5), left)
        exact[[1, 3, 4]] = np.linalg.solve(species[[1, 3, 4], 3:].T, [supply, 10, 14] - left)
        assert np.isclose(found.state.sel(S=supply, D=0.5), exact).all(axis=1).sum() == 1
