"""Symmetry, scale and degeneracy. Values are closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.families import drawn
from sweep.systems.ode.continuation.diagram import FlowDiagram
from tests.support import in_units, populations, summary, words

QUICK = {"equilibria": {"algebra_seconds": 0}}


def points(results, name):
    table = results["bifurcations"]
    values = table.parameters.sel(parameter=name).values
    return sorted(
        zip(values, table.kind.values.tolist(), table.multiplicity.values.tolist(), strict=True)
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("size", [3, 4, 5])
def test_a_ring_of_patches_reports_each_crossing_of_its_fourier_modes(run, size, seed):
    """Brusselators at (a, b/a). Mode k has the Jacobian J - diag(d, e) * 4 sin^2(pi k / size)."""
    random = np.random.default_rng([size, seed])
    a, d, e = np.round(
        [
            random.uniform(1.5, 2.5),
            random.uniform(0.1, 0.3),
            random.uniform(1, 3) ** seed * 0.2 * 5**seed,
        ],
        3,
    )
    rates = {}
    for i in range(size):
        u, v, sides = f"u{i}", f"v{i}", ((i - 1) % size, (i + 1) % size)
        spread = [f"({x}{sides[0]} + {x}{sides[1]} - 2*{x}{i})" for x in "uv"]
        rates[u] = f"{a} - (b + 1)*{u} + {u}^2*{v} + {d}*{spread[0]}"
        rates[v] = f"b*{u} - {u}^2*{v} + {e}*{spread[1]}"
    expected, top = [], 2 + a**2 + 2 * (1 - seed)
    for k in range(size // 2 + 1):
        q, count = 4 * np.sin(np.pi * k / size) ** 2, 1 + (0 < 2 * k < size)
        hopf = 1 + a**2 + (d + e) * q
        turing = (1 + d * q) * (1 + a**2 / (e * q)) if k else np.inf
        expected += [(hopf, "hopf", count)] * bool(hopf < turing) + [(turing, "branch", count)]
    expected = sorted(point for point in expected if point[0] < top)
    # The bounds keep to the uniform state and what branches off nearby.
    bounds = {x: {"bounds": [0.9 * a, 1.1 * a] if x[0] == "u" else [0, 9]} for x in rates}
    options = {"ranges": {"b": [1, top]}, "cycles": False}
    results = run({"equations": rates, "variables": bounds, "continuation": options})
    table = results["bifurcations"].to_dataset()
    uniform = np.abs(table.state[:, ::2] - a).max("variable").values < 1e-4
    found = points({"bifurcations": table.isel(point=uniform)}, "b")
    assert [point[1:] for point in found] == [point[1:] for point in expected]
    assert_allclose([point[0] for point in found], [point[0] for point in expected], rtol=1e-8)


def test_three_genes_that_repress_each_other(run):
    genes = populations(
        x="a/(1 + y^4 + z^4) - x", y="a/(1 + x^4 + z^4) - y", z="a/(1 + x^4 + y^4) - z"
    )
    results = run(genes | {"continuation": {"ranges": {"a": [0.5, 4]}}})
    *folds, (value, kind, multiplicity) = points(results, "a")
    assert ([point[1] for point in folds], kind, multiplicity) == (["fold"] * 3, "branch", 2)
    assert_allclose(value, 2**0.75, rtol=1e-10)
    assert results["branches"].sizes["branch"] == 4
    assert summary(results).count("'fold'") == 1
    assert "one of 3 mirror images" in summary(results)


def test_double_crossings_of_pairs_and_of_multipliers(run):
    def turning(x, y, rate, speed):
        return {x: f"({rate})*{x} - {speed}*{y}", y: f"({rate})*{y} + {speed}*{x}"}

    cycle = turning("x", "y", "m - x^2 - y^2", 1) | {
        z: f"(x^2 + y^2 - 0.5)*{z} - (u + v)^3" for z in "uv"
    }
    results = run({"equations": cycle, "continuation": {"ranges": {"m": [-1, 1]}}})
    assert [point[1:] for point in points(results, "m")] == [("hopf", 1), ("cycle_branch", 2)]
    assert_allclose(points(results, "m")[1][0], 0.5, atol=1e-6)
    assert "multiple branch point of cycles were not followed" in summary(results)

    twins = turning("x", "y", "m - x^2", 2) | turning("u", "v", "m - u^2", 2)
    results = run({"equations": twins, "sweep": {"m": [-0.3, 0.4]}} | QUICK)
    assert results["hopf"].multiplicity.values.tolist() == [2]
    assert "multiplicity 2" in summary(results)


def test_an_isola_narrower_than_the_seeds(run):
    study = populations(N="N*(exp(-((T - 20)/w)^2)*N/(1 + N) - 0.2 - N/10)")
    study |= {"sweep": {"T": [0, 20, 40]}, "continuation": {"ranges": {"T": [0, 40]}}}
    for w, others in ((0.2, {}), (0.02, QUICK)):
        half = w * np.sqrt(-np.log((0.2**0.5 + 0.1**0.5) ** 2))
        found = points(run(study | {"parameters": {"w": w}} | others), "T")
        assert_allclose([point[0] for point in found], [20 - half, 20 + half], rtol=1e-10)


def test_a_fold_that_meets_a_branch_point_is_one_point_and_no_cusp(run):
    study = populations(x="x*(1 - x) - x*y/(1 + x) - h", y="y*(x/(1 + x) - d)")
    options = {"ranges": {"h": [0, 0.3], "d": [0.05, 0.48]}, "cycles": False}
    table = run(study | {"parameters": {"d": 0.3}, "continuation": options})["bifurcations"]
    there = np.abs(table.parameters - [1 / 3, 1 / 4]).max("parameter").values < 1e-6
    assert table.kind.values[there].tolist() == ["fold_branch"]
    assert "cusp" not in table.kind.values


def test_a_cycle_that_ends_on_a_face_is_a_finding(run):
    # d2 = 0.5 * mean(R) on the cycle without P2, by scipy's DOP853 at rtol 1e-11.
    study = populations(
        R="R*(1 - R) - R*P1/(0.3 + R) - 0.5*R*P2",
        P1="P1*(R/(0.3 + R) - 0.25)",
        P2="P2*(0.5*R - d2)",
    )
    results = run(study | {"continuation": {"ranges": {"d2": [0.02, 0.2]}}})
    assert points(results, "d2")[-1][1] == "cycle_branch"
    assert_allclose(points(results, "d2")[-1][0], 0.1071303, atol=1e-7)
    assert "nan" not in summary(results)
    assert "reached a face" in summary(results)


def test_a_capacity_that_is_written_as_a_reciprocal(run):
    study = populations(
        N="0.43*N*(1 - 3e-6*N) - N*T + 0.33*V*N",
        T="0.44*T*(1 - 0.4*T) + 3e-6*N*T - c*V*T",
        V="0.11 - V",
    )
    found = points(run(study | {"continuation": {"ranges": {"c": [0, 20]}}}), "c")
    assert_allclose(found[-1][0], (0.44 + (0.43 + 0.33 * 0.11) / 0.43) / 0.11, rtol=1e-9)


def test_the_oregonator_in_moles(run):
    # Field and Noyes (1974). The root at k5 = 1000 is from CVODE at rtol 1e-8.
    study = populations(
        Y="-0.0804*Y - 1.6e9*X*Y + k5*Z",
        Z="480*X - k5*Z",
        X="0.0804*Y - 1.6e9*X*Y + 480*X - 8e7*X^2",
    )
    options = {"ranges": {"k5": [0.5, 1000]}, "cycles": False}
    results = run(study | {"sweep": {"k5": [1, 1000]}, "continuation": options} | QUICK)
    steady = results["equilibria"]
    assert words(steady.stability) == [["unstable"] * 2, ["unstable", "stable"]]
    assert "non_hyperbolic" not in str(words(steady["type"]))
    assert_allclose(steady.state[1, 1], [2.993867e-7, 1.177485e-8, 2.453095e-8], rtol=1e-6)
    assert_allclose(points(results, "k5")[0][0], 444.43266, rtol=1e-7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", ["food_web", "harvest", "gene_circuit"])
def test_units_change_no_finding_without_bounds(run, family, seed):
    study, random = drawn(family, 200 + seed), np.random.default_rng(seed)
    names = list(study["equations"])
    study["equations"][names[-1]] += f" - loss*{names[-1]}"
    options = {"ranges": {"loss": [0, 0.6]}, "cycles": False}
    study |= {"parameters": {"loss": 0.1}, "continuation": options} | QUICK
    pace, *units = 10 ** random.uniform(-9, 9, 1 + len(names)).round(2)
    plain, scaled = run(study), run(in_units(study, pace, units))
    assert_allclose(
        scaled["equilibria"].state / np.array(units), plain["equilibria"].state, rtol=1e-8
    )
    assert words(scaled["equilibria"]["type"]) == words(plain["equilibria"]["type"])
    found, expected = points(scaled, "loss"), points(plain, "loss")
    assert sorted(point[1:] for point in found) == sorted(point[1:] for point in expected)
    assert_allclose([point[0] for point in found], [point[0] for point in expected], atol=1e-8)


def test_analyses_that_disagree_say_so_first(run):
    study = {
        "equations": {"x": "a - x"},
        "variables": {"x": {"bounds": [0, 2]}},
        "initial": {"x": 0},
    }
    results = run(study | {"sweep": {"a": [1, 3]}, "integrate": {}} | QUICK)
    assert summary(results).startswith(
        "The analyses disagree [integrate] came to rest at 1 equilibrium"
    )

    study["continuation"] = {"ranges": {"a": [0, 2]}}
    results = run(study | {"sweep": {"a": [0.5, 1.5]}} | QUICK)
    assert "disagree" not in summary(results)
    results["equilibria"].state[1] = 0.2
    assert "1 equilibrium on no branch of [continuation], such as (0.2) at a = 1.5" in summary(
        results
    )


def test_no_closed_form_is_dropped_in_silence(run):
    said = summary(run({"equations": {x: f"{x} - {x}^3" for x in "xyz"}, "equilibria": {}}))
    assert said.count("} = \\\\left(") == 27


def _de_roos(newborn):
    """De Roos's biomass model without a difference between the stages: growth equals death."""
    return {
        "equations": {
            "R": "0.1*(30 - R) - R/(3 + R)*(J + A)",
            "J": "v*A + (v - mu - maturing)*J",
            "A": "maturing*J - mu*A",
        },
        "definitions": {
            "v": "0.5*R/(3 + R) - 0.1",
            "maturing": f"(v - mu)/(1 - ({newborn})^(1 - mu/v))",
        },
        "variables": {name: {"bounds": [0, 40], "nonnegative": True} for name in "RJA"},
        "continuation": {"ranges": {"mu": [0.005, 0.4]}, "cycles": False},
    }


def test_equilibria_on_a_removable_0_over_0_are_followed(run):
    results = run(_de_roos("0.1"))
    assert "stops early" not in summary(results)
    branches = results["branches"].to_dataset()
    mu, (R, J, A) = branches.parameters.values.ravel(), branches.state.values.reshape(-1, 3).T
    alive = A > 1e-6
    assert_allclose([mu[alive].min(), mu[alive].max()], [0.005, 15 / 33 - 0.1], atol=0.01)
    assert_allclose((0.5 * R / (3 + R) - 0.1)[alive], mu[alive], atol=1e-9)
    assert_allclose(J[alive], np.log(10) * A[alive], rtol=1e-6)


def test_equilibria_at_which_a_formula_is_0_over_0_end_in_a_short_account(run, monkeypatch):
    """No limit is taken where the base of the power varies."""
    monkeypatch.setitem(FlowDiagram.most, "equilibrium", 16)
    assert 1 <= summary(run(_de_roos("0.1 + R/1000"))).count("stops early") <= 6


def test_an_angle_that_goes_round_spans_its_interval(run):
    study = {"equations": {"theta": "I - sin(theta)"}, "variables": {"theta": {"wrap": "2*pi"}}}
    branches = run(study | {"continuation": {"ranges": {"I": [1.5, 3]}}})["branches"]
    for name, end in (("minimum", -np.pi), ("maximum", np.pi)):
        assert np.unique(branches[name].dropna("node")).tolist() == [end]
