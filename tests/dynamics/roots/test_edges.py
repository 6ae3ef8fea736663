import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import populations, words

SHARE = {"bounds": [0, 1], "nonnegative": True}


def equilibria(run, study, **axes):
    return run(study | {"sweep": axes, "equilibria": {"algebra_seconds": 0}})["equilibria"]


@pytest.mark.parametrize("variables", [{}, {"x": SHARE}])
def test_either_language_can_win(run, variables):
    """Abrams and Strogatz (2003). Between the two, (x / (1 - x))^(a - 1) = (1 - s) / s."""
    study = {"equations": {"x": "(1 - x)*0.4*x^a - x*0.6*(1 - x)^a"}, "variables": variables}
    exponents = [0.3, 0.5, 0.8, 1.31, 2]
    found = equilibria(run, study | {"initial": {"x": 0.5}}, a=exponents)
    for a, cell in zip(exponents, (found.isel(a=k) for k in range(5)), strict=True):
        x = cell.state.values[:, 0]
        order, odds = x.argsort()[: np.isfinite(x).sum()], 1.5 ** (1 / (a - 1))
        assert_allclose(x[order], [0, odds / (1 + odds), 1], rtol=1e-12)
        ends, middle = ("stable", "unstable") if a > 1 else ("not_differentiable", "stable")
        assert np.take(words(cell.stability), order).tolist() == [ends, middle, ends]


def test_two_edges_meet_in_each_corner_of_a_bilingual_model(run):
    """Minett and Wang (2008). By substitution, each language alone is at rest."""
    to_x, to_y = "0.1*Z*(1 - Y)^a - 0.9*X*Y^a", "0.9*Z*(1 - X)^a - 0.1*Y*X^a"
    study = {
        "equations": {"X": to_x, "Y": to_y, "Z": f"-({to_x}) - ({to_y})"},
        "variables": dict.fromkeys("XYZ", SHARE),
        "initial": {"X": 0.5, "Y": 0.4, "Z": 0.1},
    }
    for states in equilibria(run, study, a=[0.3, 0.5, 0.8, 1.31]).state.values:
        assert sorted(states[states[:, 2] < 1e-7].tolist()) == [[0, 1, 0], [1, 0, 0]]
    # Beside Y = 1, X falls at the rate 0.9, and Z, which X^a feeds, at 0.9 a.
    # Where rounding leaves 1 - Y above zero, it feeds a trace of X, or nothing is decided.
    tables = {"sweep": {"a": np.linspace(0.76, 0.9, 15).tolist()}}
    cells = run(study | tables | {"integrate": {"max_steps": 10_000}})
    decided = np.array(words(cells.regime)) != "undecided"
    means = cells["mean"].values[decided]
    assert [0, 1, 0] in means.tolist()
    assert_allclose(means - [0, 1, 0], 0, atol=1e-12)


def test_a_sublinear_incidence_leaves_the_state_without_disease(run):
    study = populations(S="0.1 - 0.1*S - 2*S*I^a", E="2*S*I^a - E", I="E - I")
    for states in equilibria(run, study, a=[0.5, 0.8]).state.values:
        assert len(states) == 2
        assert [1, 0, 0] in states.tolist()


def test_tiny_roots_under_a_fractional_power_need_no_bounds(run):
    """Liu, Levin and Iwasa (1986). With S all but 1, a root has b I^(q - 1) = 1/2."""
    study = {"equations": {"S": "0.1 - 0.1*S - b*S*I^q", "I": "b*S*I^q - 0.5*I"}}
    found = equilibria(
        run, study | {"initial": {"S": 0.7, "I": 0.3}}, q=[0.9, 1, 1.1, 2], b=[0.1, 3, 8]
    )
    for q, b in ((0.9, 0.1), (1.1, 3)):
        infected = found.state.sel(q=q, b=b, variable="I").values
        assert_allclose(infected[infected > 0].min(), (0.5 / b) ** (1 / (q - 1)), rtol=1e-4)


def test_an_edge_holds_a_root_only_where_the_true_field_vanishes(run):
    capacities = [0.7, 3, 49, 98, 103]  # for some, K * (1 / K) is not 1
    found = equilibria(
        run, {"equations": {"x": "x*(1 - x/K)^0.4"}, "initial": {"x": 0.1}}, K=capacities
    )
    assert_allclose(np.sort(found.state[:, :, 0]), [[0, k] for k in capacities], rtol=1e-14)

    study = {"equations": {"x": "a*sqrt(1 - x) - (1 - x)^-0.5"}, "initial": {"x": 0}}
    assert_allclose(equilibria(run, study, a=[2, 4]).state[:, :, 0], [[0.5], [0.75]])


def test_a_ring_of_repressors_with_fractional_hill_terms_needs_no_bounds(run):
    """An even ring has a uniform state and, if the repression is strong, two that alternate."""
    ring = {f"x{i}": f"b/(1 + x{(i - 1) % 8}^2.5) - x{i}" for i in range(8)}
    study = {"equations": ring, "initial": dict.fromkeys(ring, 1)}
    found = equilibria(run, study, b={"from": 3, "to": 9, "points": 100})
    assert (found.state.isel(variable=0).count("equilibrium") == 3).all()
