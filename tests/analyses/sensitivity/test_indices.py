import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from SALib.analyze import sobol as salib
from SALib.sample import sobol as design
from scipy import stats

import sweep
from tests.support import HOPF, dop853, populations, store_bytes, summary


def within(found, measure, expected):
    """The interval, a little widened since many are tested at once, holds the value."""
    reach = 1.5 * (found[f"{measure}_high"] - found[f"{measure}_low"]) / 2 + 1e-9
    return bool((abs(found[measure] - np.array(expected)) <= reach).all())


def test_the_ishigami_function(run):
    study = {
        "equations": {"x": "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a) - x"},
        "initial": {"x": 1},
        "sensitivity": {"ranges": {name: ["-pi", "pi"] for name in "abc"}, "samples": 8192},
    }
    found = run(study)["sensitivity"].to_dataset().sel(quantity="mean x")
    alone, both = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0]), 0.08 * np.pi**8 / 225
    variance = alone.sum() + both
    for measure, parts in (("first_order", alone), ("total", alone + np.array([both, 0, both]))):
        assert_allclose(found[measure], parts / variance, atol=0.01)
        assert within(found, measure, parts / variance)
    assert_allclose([found["mean"], found.deviation**2], [3.5, variance], rtol=1e-3)


def test_an_ode_model_against_salib(run):
    ranges = {"r": [0.6, 1.4], "a": [0.3, 0.7], "m": [0.2, 0.5], "y": [0.5, 1.5]}
    study = populations(x="r*x*(1 - x/5) - a*x*y", y="0.3*x*y - m*y") | {"initial": {"x": 2}}
    options = {"ranges": ranges, "samples": 4096, "t_end": 6, "quantities": ["final x"]}
    results = run(study | {"sensitivity": options})
    found = results["sensitivity"].to_dataset().squeeze("quantity")

    problem = {"num_vars": 4, "names": list(ranges), "bounds": list(ranges.values())}
    points = design.sample(problem, 4096, calc_second_order=False, seed=1)
    r, a, m, start = points.T

    def field(_, state):
        x, y = state.reshape(2, -1)
        return np.concatenate([r * x * (1 - x / 5) - a * x * y, 0.3 * x * y - m * y])

    final = dop853(field, [*2 + 0 * r, *start], 6, t_eval=[6], rtol=1e-9).y[: len(r), 0]
    theirs = salib.analyze(problem, final, calc_second_order=False, num_resamples=2, seed=1)
    assert_allclose([found.first_order, found.total], [theirs["S1"], theirs["ST"]], atol=0.01)

    ranks = stats.rankdata(np.column_stack([points, final]), axis=0)
    inverse = np.linalg.inv(np.corrcoef(ranks.T))
    partial = -inverse[-1, :-1] / np.sqrt(np.diag(inverse)[:-1] * inverse[-1, -1])
    assert_allclose(found.prcc, partial, atol=0.015)


HARVEST = populations(x="r*x*(1 - x/K) - h*x") | {
    "parameters": {"r": 1, "K": 10, "h": 0.4},
    "initial": {"x": 1},
    "outputs": {"catch": "h*x"},
    "sensitivity": {
        "ranges": {"r": [0.5, 1.5], "h": [0, 1], "K": {"from": 1, "to": 100, "scale": "log"}},
        "samples": 1000,
    },
}


def test_elasticities_and_the_risk_of_extinction(run, tmp_path):
    results = run(HARVEST)
    found = results["sensitivity"].to_dataset()
    assert_allclose(found.elasticity.sel(quantity="mean catch"), [2 / 3, 1 / 3, 1], atol=1e-5)
    lost = found.sel(outcome="equilibrium, x extinct")
    assert lost.probability_low < 1 / 8 < lost.probability_high
    assert_allclose(lost.profile.sel(parameter="h")[:10], 0)
    assert found.total.sel(quantity="extinct x", parameter="K") == 0
    table = pd.read_csv(sweep.export(results, tmp_path / "sensitivity.csv"))
    assert len(table) == found.total.size
    assert "extinct" in sweep.export(results, tmp_path / "probabilities.tex").read_text()
    bars = sweep.plot.sensitivity_bars(results, quantity="extinct x")
    assert bars.get_yticklabels()[-1].get_text() == "$K$"
    assert sweep.plot.outcome_profile(results, parameter="K").get_xscale() == "log"
    with pytest.raises(sweep.StudyError, match="no such measure"):
        sweep.plot.sensitivity_bars(results, quantity="period")


def test_runs_without_a_value_are_counted(run):
    options = {"ranges": {"mu": [-1, 3], "s": [-2, -1]}, "samples": 256}
    options["quantities"] = ["period", "maximum x"]
    results = run({"equations": HOPF, "initial": {"x": 1, "y": 0}, "sensitivity": options})
    found = results["sensitivity"].to_dataset()
    assert_allclose(found.missing, [0.25, 0], atol=0.01)
    assert found.total.sel(quantity="period").isnull().all()
    assert "for lack of values: period" in summary(results)


def test_r0_is_not_given_for_another_total_than_the_one_sampled(run):
    study = populations(S="gamma*I - beta*S*I", I="beta*S*I - gamma*I") | {
        "parameters": {"beta": 0.01, "gamma": 0.5, "N": 100},
        "initial": {"S": "N - I", "I": 1},
        "equilibria": {"infected": ["I"], "algebra_seconds": 0},
    }
    ranges = {"N": [50, 200], "gamma": [0.1, 1], "I": [1, 2]}
    options = {"ranges": ranges, "samples": 16, "quantities": ["r0"]}
    found = run(study | {"sensitivity": options})["sensitivity"]
    assert_allclose(found.elasticity, [[1, -1, 0]], atol=1e-5)
    options["ranges"] = {"S": [10, 50]}
    assert run(study | {"sensitivity": options})["sensitivity"].missing == 1


def test_workers_change_nothing(tmp_path):
    for workers in (1, 2):
        sweep.run(HARVEST, tmp_path / str(workers), workers=workers, figures=False, quiet=True)
    assert store_bytes(tmp_path / "1") == store_bytes(tmp_path / "2")
