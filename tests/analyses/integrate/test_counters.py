"""Variables that nothing reads, against closed forms and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep.flags import AttractorKind, Regime, Stability
from sweep.report.findings import findings
from sweep.results.view import View
from sweep.study.study import counters_in

SIS = {
    "equations": {"I": "beta*(1 - I)*I - I", "C": "beta*(1 - I)*I"},
    "parameters": {"beta": 2},
    "initial": {"I": 0.1, "C": 0},
    "variables": {"I": {"nonnegative": True, "bounds": [0, 1]}, "C": {"nonnegative": True}},
}
CIRCLE = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}


def cases(beta, t=np.inf):
    """Of `SIS`: I is logistic, and C' = I' + I."""
    r = beta - 1
    growth = 1 + 0.1 * beta / r * np.expm1(r * t)
    return 0.1 * np.exp(r * t) / growth - 0.1 + np.log(growth) / beta


def study(equations, **tables):
    starts = dict.fromkeys(equations, 0) | {"x": 1} | tables.pop("initial", {})
    return {"equations": equations, "initial": starts, "integrate": {}} | tables


def event(**parts):
    return {"events": {"it": parts}}


@pytest.mark.parametrize(
    ("equations", "tables", "expected"),
    [
        ({"x": "1 - x", "c": "x", "d": "c", "clock": "1"}, {}, "c d clock"),
        ({"x": "1 - x", "c": "x - c"}, {}, ""),
        ({"x": "1 - x", "c": "x - m*c"}, {"parameters": {"m": 0}}, "c"),
        ({"x": "1 - x", "c": "x - m*c"}, {"parameters": {"m": 0}, "sweep": {"m": [0, 1]}}, ""),
        ({"x": "-x*i", "i": "x*i - i", "r": "i"}, {}, ""),
        ({"x": "1 - x", "born": "1", "dead": "x"}, {}, "born dead"),
        ({"x": "v", "v": "1"}, {}, ""),
        ({"x": "1 - x", "a": "x"}, {"variables": {"a": {"wrap": 1}}}, ""),
        ({"x": "1 - x", "c": "-x"}, {"variables": {"c": {"nonnegative": True}}}, ""),
        ({"x": "1 - x", "c": "x"}, {"outputs": {"twice": "2*c"}}, "c"),
        ({"x": "1 - x", "c": "x"}, event(when="c > 1", set={"x": "0"}), ""),
        ({"x": "1 - x", "c": "x"}, event(every=1, set={"c": "0"}), ""),
        ({"x": "1 - x", "c": "x"}, event(at=[1], set={"c": "0"}), "c"),
        ({"x": "1 - x", "c": "0"}, event(every=1, set={"x": "x/2", "c": "c + x/2"}), "c"),
        ({"x": "1 - x", "c": "x"}, {"orbit_diagram": {"variable": "c"}}, ""),
    ],
)
def test_which_variables_are_counters(equations, tables, expected):
    assert counters_in(sweep.Study(study(equations, **tables))) == expected.split()


@pytest.fixture(scope="module")
def epidemic(run):
    tables = {"integrate": {}, "equilibria": {}, "trajectories": {"t_end": 10}, "hysteresis": {}}
    tables |= {"basins": {"samples": 32}, "continuation": {"ranges": {"beta": [0.2, 4]}}}
    tables |= {"orbit_diagram": {}, "outputs": {"level": "I", "twice": "2*C", "rest": "1 - I"}}
    return run(SIS | tables | {"sweep": {"beta": [0.5, 0.99, 1.0, 2.0]}})


def test_cases_have_a_limit_or_a_rate(epidemic):
    assert (epidemic["regime"] == Regime.EQUILIBRIUM).all()
    # On the threshold, I falls as 1/t.
    limits = [cases(0.5), cases(0.99), np.inf, np.inf]
    assert epidemic["limit"].values[:, 0] == pytest.approx(limits, rel=1e-6)
    assert epidemic["growth_rate"].values[:, 0] == pytest.approx([0, 0, 0, 0.5], rel=1e-9)
    means = np.where(np.isinf(limits), np.nan, limits)
    assert epidemic["mean"].sel(variable="C").values == pytest.approx(means, 1e-6, nan_ok=True)
    outputs = [[0, 0, 0, 0.5], 2 * means, [1, 1, 1, 0.5]]
    assert np.allclose(epidemic["outputs/mean"].T, outputs, 1e-6, 1e-9, equal_nan=True)


def test_the_other_analyses_leave_them_out(epidemic):
    there = epidemic.sel(beta=2.0)
    stable = there["equilibria/state"][there["equilibria/stability"].values == Stability.STABLE]
    assert np.allclose(stable, [[0.5, np.nan]], equal_nan=True)
    assert there["basins/kind"].values.max() == AttractorKind.EQUILIBRIUM
    assert there["basins/fraction"].max() == 1
    assert there["hysteresis/mean"].sel(variable="I").values == pytest.approx(0.5)
    assert there["orbit_diagram/state"].values[0, 0] == pytest.approx(0.5)
    assert epidemic["bifurcations/parameters"].values.ravel() == pytest.approx([1])
    series = there["trajectories/state"].sel(variable="C")
    assert series.values == pytest.approx(cases(2.0, series["t"].values), rel=1e-6)


def test_they_are_reported_and_exported(epidemic, tmp_path):
    sections = {section.title: str(section.blocks) for section in findings(View(epidemic))}
    assert "The analyses disagree" not in sections
    assert f"{cases(0.5):.6g} to {cases(0.99):.6g}" in sections["Counters"]
    sweep.export(epidemic, tmp_path / "grid.csv")
    assert pd.read_csv(tmp_path / "grid.csv")["growth_rate_C"].iloc[-1] == pytest.approx(0.5)


def test_the_final_value_is_that_at_t_end(run):
    tables = {"integrate": {"t_end": 500}, "outputs": {"twice": "2*C"}}
    tables["sensitivity"] = {"ranges": {"beta": [1.5, 2]}, "samples": 16, "quantities": ["final C"]}
    results = run(SIS | tables)
    assert results["final"].values == pytest.approx([0.5, cases(2.0, 500)], rel=1e-7)
    assert results["outputs/final"].item() == pytest.approx(2 * cases(2.0, 500), rel=1e-7)
    assert results["sensitivity/at_base"].item() == pytest.approx(cases(2.0, 500), rel=1e-7)


def test_tails_chains_and_discounts(run):
    # x = 1/(1 + t), and y = 1 - exp(-t).
    counters = {
        "x^3": (0.5, 0),
        "x^1.5": (2, 0),
        "x": (np.inf, 0),
        "sqrt(x)": (np.inf, 0),
        "(1 - y)^2": (0.5, 0),
        "-y^2": (-np.inf, -1),
        "c0": (np.inf, 0.5),
        "c5": (-np.inf, -np.inf),
        "y*exp(-t/100)": (100 - 1 / 1.01, 0),
    }
    equations = {"x": "-x^2", "y": "1 - y"} | {f"c{k}": rate for k, rate in enumerate(counters)}
    results = run(study(equations, variables={"x": {"nonnegative": True}}))
    assert results["regime"] == Regime.EQUILIBRIUM
    found = np.column_stack([results["limit"], results["growth_rate"]])
    assert found == pytest.approx(np.array([*counters.values()]), rel=1e-6)


def test_on_a_cycle(run):
    equations = CIRCLE | {"z": "-z", "square": "x^2", "swing": "x", "decay": "z^2", "laps": "0"}
    results = run(
        study(equations, initial={"z": 1}, **event(when="y > 0.5", set={"laps": "laps + 1"}))
    )
    assert results["period"] == pytest.approx(2 * np.pi)
    assert results["growth_rate"].values == pytest.approx([0.5, 0, 0, 0.5 / np.pi], rel=1e-6)
    assert np.allclose(results["limit"], [np.inf, np.nan, 0.5, np.inf], 1e-6, equal_nan=True)
    swing = [results[name].sel(variable="swing") for name in ("minimum", "mean", "maximum")]
    assert swing == pytest.approx([-1, 0, 1], abs=1e-5)


def test_a_catch_that_comes_in_pulses(run):
    catch = event(every=1, set={"x": "x/2", "c": "c + x/2"})
    results = run(study({"x": "1 - x", "c": "0"}, **catch))
    assert results["regime"] == Regime.PERIODIC
    assert results["growth_rate"].item() == pytest.approx((np.e - 1) / (2 * np.e - 1), rel=1e-6)


def test_a_discounted_yield_under_seasons(run):
    # x = cos t + sin t
    equations = {"x": "2*cos(t) - x", "square": "x^2", "yielded": "exp(-t/50)*x^2"}
    results = run(study(equations))
    assert results["period"] == pytest.approx(2 * np.pi)
    assert results["growth_rate"].values == pytest.approx([1, 0], rel=1e-6)
    assert results["limit"].values == pytest.approx([np.inf, 50 + 2 / 4.0004], rel=1e-6)


def test_the_mean_rate_in_chaos(run):
    lorenz = {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z", "c": "z"}

    def rates(_, s):
        x, y, z, _ = s
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z, z

    c = solve_ivp(rates, (0, 420), [1, 0, 0, 0], "LSODA", [20, 420], rtol=1e-7).y[3]
    results = run(study(lorenz))
    assert results["regime"] == Regime.CHAOTIC
    assert results["growth_rate"].item() == pytest.approx((c[1] - c[0]) / 400, rel=0.01)


def test_a_nonnegative_one_can_still_collapse(run):
    # c = 100 + 2 (1 - exp(-t)) - t/2
    tables = {"initial": {"c": 100}, "variables": {"c": {"nonnegative": True}}}
    results = run(study({"x": "-x", "c": "2*x - 0.5"}, **tables))
    assert results["regime"] == Regime.COLLAPSED
    assert results["time"] == pytest.approx(204, rel=1e-6)
    assert results["extinct"].values.tolist() == [False, True]
