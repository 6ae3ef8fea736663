"""Models that conserve a total. Values are closed forms, or those of the model reduced by hand."""

import re
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.model import expression, totals
from sweep.study.study import reduced_system
from tests.support import ROOT, populations, summary, words

SIRS = populations(S="w*R - b*S*I/N", I="b*S*I/N - I", R="I - w*R") | {
    "parameters": {"w": 0.1, "b": 2, "N": 1000},
    "initial": {"S": "N - I", "I": 1, "R": 0},
}
QUICK = {"equilibria": {"algebra_seconds": 0}}


def named(study):
    found = reduced_system(sweep.Study(study)).totals
    return sorted(expression.text(totals.written(terms)) for terms in totals.as_moieties(found))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({"a": "-k*a*exp(b)", "b": "2*k*exp(b)*a"}, ["2*a + b"]),
        ({"a": "-1e9*k*a", "b": "1e9*k*a - 1e-9*b"}, []),  # a slow leak is no conservation
        ({"a": "a*(1 - a)*k", "b": "k*a^2 - a*k"}, ["a + b"]),
        ({"a": "-a*b/k", "b": "a*b*cos(t) - a*b*(cos(t) - 1)"}, ["k*a + b"]),
        (
            {"E": "-k*E*S + 3*C", "S": "-k*E*S + C", "C": "k*E*S - 3*C", "P": "2*C"},
            ["E + C", "S + C + P"],
        ),
    ],
)
def test_totals_are_found_exactly(equations, expected):
    start = {"initial": dict.fromkeys(equations, 1), "sweep": {"k": [1, 2]}, "integrate": {}}
    assert named({"equations": equations} | start) == expected


def test_a_total_can_be_swept_and_continued(run):
    study = SIRS | populations(S="w*R - b*S*I", I="b*S*I - I", R="I - w*R")
    study |= {"parameters": {"w": 0.1, "b": 0.01, "N": 500}, "sweep": {"N": [50, 200, 400]}}
    tables = {"integrate": {}, "hysteresis": {}, "continuation": {"ranges": {"N": [20, 500]}}}
    results = run(study | QUICK | tables)
    expected = [[50, 0, 0], [100, 100 / 11, 1000 / 11], [100, 300 / 11, 3000 / 11]]
    assert_allclose(results["mean"], expected, rtol=1e-7)
    assert_allclose(
        results["hysteresis"]["mean"].transpose("direction", ...), [expected] * 2, rtol=1e-7
    )
    steady = results["equilibria"]
    assert_allclose(steady.state[:, 0], [[50, 0, 0], [200, 0, 0], [400, 0, 0]])
    assert_allclose(steady.state[1:, 1], expected[1:])
    assert_allclose(np.sort(steady.eigenvalues[0, 0].real), [-0.5, -0.1])
    assert results["bifurcations"].kind.values.tolist() == ["branch"]
    assert_allclose(results["bifurcations"].state, [[100, 0, 0]], rtol=1e-9)
    assert "S + I + R = N" in summary(results)
    assert "disagree" not in summary(results)
    assert sweep.Study(sweep.Study(study).to_dict()).to_dict()["initial"]["S"] == "N - I"


def closed_ecosystem(seed):
    """Nutrient, producers and a grazer that pass their matter round."""
    random = np.random.default_rng(seed)
    producers = [f"P{i}" for i in range(1 + seed % 2)]
    flows = [("Z", "N", f"{random.uniform(0.1, 0.3):.3f}*Z")]
    for p in producers:
        flows += [
            ("N", p, f"{random.uniform(1, 2):.3f}*{p}*N/({random.uniform(0.3, 1):.3f} + N)"),
            (p, "N", f"{random.uniform(0.05, 0.2):.3f}*{p}"),
            (p, "Z", f"{random.uniform(0.5, 1):.3f}*Z*{p}/(1 + {' + '.join(producers)})"),
        ]
    return {
        x: " ".join(
            f"{'+' if x == to else '-'} {flow}" for source, to, flow in flows if x in (source, to)
        )
        for x in ["N", *producers, "Z"]
    }


@pytest.mark.parametrize("seed", range(3))
def test_a_model_with_a_total_agrees_with_the_same_reduced_by_hand(run, seed):
    rates = closed_ecosystem(seed)
    others = dict.fromkeys(list(rates)[1:], 0.02)
    tables = QUICK | {"sweep": {"T": [0.2, 1, 2, 6]}, "integrate": {}}
    tables["continuation"] = {"ranges": {"T": [0.1, 6]}, "cycles": False}
    rest = "T - " + " - ".join(others)
    whole = run(populations(**rates) | {"initial": others | {"N": rest}} | tables)
    by_hand = populations(**{x: rates[x] for x in others}) | {"definitions": {"N": rest}}
    by_hand["variables"]["N"] = {"nonnegative": True}
    reduced = run(by_hand | {"initial": others} | tables)

    assert words(whole.regime) == words(reduced.regime)
    assert_allclose(whole.period, reduced.period, rtol=1e-5)
    assert_allclose(whole["mean"][:, 1:], reduced["mean"], rtol=1e-5)
    assert_allclose(whole["mean"].sum("variable"), whole["T"], rtol=1e-6)
    ours, theirs = whole["equilibria"], reduced["equilibria"]
    assert_allclose(ours.state[:, :, 1:], theirs.state, rtol=1e-9)
    assert_allclose(ours.eigenvalues, theirs.eigenvalues, rtol=1e-7)
    assert not (ours.state < 0).any()
    points = [
        sorted(
            zip(
                r["bifurcations"].parameters.values[:, 0].round(7),
                r["bifurcations"].kind.values,
                strict=True,
            )
        )
        for r in (whole, reduced)
    ]
    assert points[0] == points[1] != []


def test_cycles_have_the_extremes_of_every_variable(run):
    rates = closed_ecosystem(0)
    study = populations(**rates) | {"initial": {"N": "T - P0 - Z", "P0": 0.1, "Z": 0.1}}
    tables = {"parameters": {"T": 4}, "integrate": {}, "continuation": {"ranges": {"T": [0.5, 4]}}}
    results = run(study | tables)
    branches = results["branches"].to_dataset()
    cycle = branches.isel(branch=-1).dropna("node", subset=["period"]).isel(node=-1)
    assert_allclose([cycle.minimum, cycle.maximum], [results.minimum, results.maximum], rtol=1e-3)


def test_the_line_of_an_epidemic_without_births(run):
    study = SIRS | QUICK | {"sweep": {"b": [0.5, 4]}, "parameters": {"w": 0, "N": 1e6}}
    results = run(study)
    line = results["equilibria"].to_dataset().squeeze("equilibrium")
    assert words(line["type"]) == ["continuum"] * 2
    assert words(line.stability) == ["non_hyperbolic", "unstable"]
    assert_allclose(line.state, [[1e6, 0, 0]] * 2)
    assert_allclose(line.line_ends, [[[0, 0, 1e6], [1e6, 0, 0]]] * 2, atol=1e-3)
    assert_allclose(line.line_change, [[np.nan] * 3, [2.5e5, 0, 7.5e5]], rtol=1e-7)
    assert "stability changes at (250000, 0, 750000)" in summary(results)


def test_shares_stay_on_a_simplex_that_repels(run):
    # The game of chicken: all payoffs are negative, and the stable mix has y = 1/C.
    game = {"fx": "-x - 2*y", "fy": "-(C + 1)*y", "phi": "x*fx + y*fy"}
    study = populations(x="x*(fx - phi)", y="y*(fy - phi)") | {"definitions": game}
    study |= {"initial": {"x": 0.5, "y": "1 - x"}, "sweep": {"C": [2, 10, 100]}, "integrate": {}}
    results = run(study | QUICK)
    assert_allclose(results["mean"][:, 1], 1 / results.C, rtol=1e-6)
    assert words(results["equilibria"].stability) == [["unstable", "unstable", "stable"]] * 3


def test_shares_that_mutate_stay_on_a_simplex_that_repels(run):
    """Rock, paper, scissors. The centre loses its stability at u = e / 18 (Mobilia 2010)."""
    study = populations(
        **{
            x: f"{x}*({z} - (1 + e)*{y} + e*(x*y + y*z + z*x)) + u*({y} + {z} - 2*{x})"
            for x, y, z in ("xyz", "yzx", "zxy")
        }
    )
    study |= {"initial": {"x": 0.5, "y": 0.3, "z": 0.2}, "parameters": {"e": 0.5}}
    cells = run(study | {"sweep": {"u": [0.01, 0.03]}, "integrate": {}})
    assert words(cells.regime) == ["periodic", "equilibrium"]
    assert_allclose(cells.period[0], 11.851997, rtol=1e-6)  # DOP853, with z = 1 - x - y
    assert_allclose(cells["mean"], 1 / 3, rtol=1e-6)


def quasispecies(**fitness):
    """Eigen's model, for the classes of a genome with one site fewer than there are classes."""
    sites = len(fitness) - 1

    def chance(i, j):
        return " + ".join(
            f"{comb(i, back) * comb(sites - i, j - i + back)}*u^{flips}*(1 - u)^{sites - flips}"
            for back in range(max(i - j, 0), min(i, sites - j) + 1)
            for flips in [j - i + 2 * back]
        )

    mean = " + ".join(f"{f}*{x}" for x, f in fitness.items())
    equations = {
        y: " + ".join(f"{f}*{x}*({chance(i, j)})" for i, (x, f) in enumerate(fitness.items()))
        + f" - ({mean})*{y}"
        for j, y in enumerate(fitness)
    }
    return populations(**equations) | {"initial": dict.fromkeys(fitness, 0) | {[*fitness][-1]: 1}}


def test_shares_never_diverge_however_slowly_two_peaks_even_out(run):
    study = quasispecies(a=3, b=1, c=1, d=1, e=3) | {"sweep": {"u": [3e-4, 1e-3, 3e-3]}}
    cells = run(study | {"integrate": {"max_steps": 100_000}})
    assert set(words(cells.regime)) <= {"equilibrium", "undecided"}
    assert "growing" not in words(cells.reason)
    assert_allclose(cells.final.sum("variable"), 1, rtol=1e-9)
    assert_allclose(cells.final[2], cells.final[2, ::-1], rtol=1e-5)  # by symmetry


def test_a_slow_rate_that_large_terms_leave_has_one_root_and_is_reached(run):
    study = quasispecies(x="s", y=1) | {"parameters": {"s": 1, "u": 1e-6}}
    cell = run(study | {"parameters": {"s": 1.000001, "u": 1e-6}, "integrate": {}})
    assert words(cell.regime) == "equilibrium"
    assert_allclose(cell.final[0], (5**0.5 - 1) / 2, rtol=1e-5)  # to first order, as s - 1 = u

    tables = {"sweep": {"u": [1e-10, 1e-11]}, "equilibria": {"algebra_seconds": 0}}
    for x in run(study | tables)["equilibria"].state.values[:, :, 0]:
        assert_allclose(x[x > 0], [0.5], rtol=1e-4, strict=True)


def test_a_sum_that_births_restore_is_no_total():
    study = populations(S="0.1*(1 - S) - 2*S*I", I="2*S*I - 1.1*I", R="I - 0.1*R")
    study |= {"initial": {"S": 0.9, "I": 0.1, "R": 0}}
    assert not reduced_system(sweep.Study(study)).totals


def test_basins_are_sampled_on_the_level_set(run):
    # On x + y = 2, x' = x (x - 0.5)(2 - x): a quarter of the starts go to x = 0.
    study = populations(x="x*(x - 0.5)*y", y="-x*(x - 0.5)*y") | {"initial": {"x": 1, "y": 1}}
    for options in study["variables"].values():
        options["bounds"] = [0, 5]
    basins = run(study | {"basins": {"samples": 512}})["basins"]
    assert_allclose(basins.start.sum("variable"), 2)
    assert_allclose(sorted(basins.fraction.values), [0.25, 0.75], atol=0.01)
    assert_allclose(sorted(basins.shock.values), [0.5 * 2**0.5, 1.5 * 2**0.5], rtol=0.02)


def test_a_lyapunov_function_is_tested_on_the_level_set(run):
    study = populations(x="y - x", y="x - y") | {"initial": {"x": 3, "y": 1}}
    result = run(study | {"lyapunov": {"function": "(y - y_star)^2", "samples": 200}})["lyapunov"]
    assert words(result.verdict) == "none_found"
    assert_allclose(result.centre, [2, 2])


def test_the_rest_of_a_total_that_was_taken_out_by_hand_is_not_negative(run):
    # c' = (1 - c)(2 - c) - c has the roots 2 +- sqrt(2), and only the smaller leaves any enzyme.
    study = populations(c="E*S - c") | {"definitions": {"E": "1 - c", "S": "2 - c"}}
    results = run(study | {"initial": {"c": 0}} | QUICK)
    assert_allclose(results["equilibria"].state, [[2 - 2**0.5]])
    assert "cannot fall below zero" in summary(results)
    study["variables"] |= {name: {"bounds": [-10, 10]} for name in "ES"}
    assert run(study | {"initial": {"c": 0}} | QUICK)["equilibria"].sizes["equilibrium"] == 2


def test_the_shipped_seir_study_finds_its_threshold(run):
    results = run(ROOT / "studies/seir_threshold.toml", "equilibria.algebra_seconds=0")
    points = results["bifurcations"]
    assert points.kind.values.tolist() == ["branch"]
    assert_allclose(points.parameters.sel(parameter="beta"), 0.10004 * 0.20004 / 0.1, rtol=1e-9)
    assert (results["equilibria"].state[:, 0] == [1e6, 0, 0, 0]).all()
    assert (results.extinct.sel(variable="I") == (results.beta < 0.2001)).all()


@pytest.mark.parametrize(
    ("starts", "key", "advice"),
    [
        ({"S": "N - J"}, "initial.S", "unknown name 'J'"),
        ({"S": "N - I", "I": "S/2"}, "initial.", "through itself"),
        ({"S": "I - N"}, "initial.S", "nonnegative"),
        ({"S": "log(-N)"}, "initial.S", "no value"),
    ],
)
def test_bad_starts(starts, key, advice):
    with pytest.raises(sweep.StudyError, match=f"{re.escape(key)}.*{advice}"):
        sweep.Study(SIRS | {"initial": SIRS["initial"] | starts})


def test_time_is_zero_in_a_start(run):
    study = {"equations": {"x": "0"}, "initial": {"x": "3*cos(t)"}, "integrate": {}}
    assert run(study).final == 3


@pytest.mark.parametrize("name", ["multiplicity", "line_end", "line_ends", "undecided_reason"])
def test_a_swept_parameter_may_have_the_name_of_an_array_that_format_1_lacked(name, tmp_path):
    study = {
        "equations": {"x": f"{name}*x - y - x^3", "y": "x"},
        "variables": {"x": {"bounds": [-2, 2]}, "y": {"bounds": [-2, 2]}},
        "initial": {"x": 0.1, "y": 0},
        "sweep": {name: [-0.5, 0.4]},
        "equilibria": {"algebra_seconds": 0},
        "basins": {"samples": 4},
    }
    results = sweep.run(study, tmp_path, workers=1, figures=False)
    assert list(results["basins"][name]) == [-0.5, 0.4]
    assert list(results["hopf"]["multiplicity_" if name == "multiplicity" else "multiplicity"]) == [
        1
    ]
