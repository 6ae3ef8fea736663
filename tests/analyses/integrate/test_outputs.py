import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sweep
from tests.support import HOPF, populations, summary


def test_the_peak_of_an_epidemic(run):
    beta, gamma, start = np.array([0.3, 0.5, 2.0]), 0.2, 1e-4
    study = populations(S="-beta*S*I", I="beta*S*I - gamma*I", R="gamma*I") | {
        "parameters": {"gamma": gamma},
        "initial": {"S": 1 - start, "I": start, "R": 0},
        "outputs": {"prevalence": "I", "cases": "1 - S"},
        "sweep": {"beta": beta.tolist()},
        "integrate": {},
    }
    found, level = run(study)["outputs"], gamma / beta
    height = 1 - level * (1 + np.log((1 - start) / level))
    assert_allclose(found.peak.sel(output="prevalence"), height, rtol=1e-6)

    def delay(S, b):
        return 1 / (b * S * (1 - S + gamma / b * np.log(S / (1 - start))))

    times = [quad(delay, gamma / b, 1 - start, (b,))[0] for b in beta]
    assert_allclose(found.peak_time.sel(output="prevalence"), times, rtol=1e-5)
    assert np.isinf(found.peak_time.sel(output="cases")).all()


def test_outputs_on_a_cycle_and_at_rest(run, tmp_path):
    study = {
        "equations": HOPF,
        "parameters": {"s": -1},
        "initial": {"x": 3, "y": 0},
        "outputs": {"square": "x^2 + 1"},
        "sweep": {"mu": [-0.5, 0.5, 2]},
        "integrate": {},
        "trajectories": {"t_end": 5, "points": 11},
    }
    results = run(study)
    found = results["outputs"].to_dataset().squeeze("output")
    expected = [[1, 1, 1], [1, 1.25, 2], [1, 1.5, 3], [10, 10, 10], [0, 0, 0]]
    names = ("minimum", "mean", "maximum", "peak", "peak_time")
    assert_allclose([found[name] for name in names], expected, rtol=1e-5)
    series = results["trajectories"]
    assert_allclose(series.outputs.squeeze("output"), series.state.sel(variable="x") ** 2 + 1)
    assert "mean square" in summary(results)
    assert_allclose(pd.read_csv(sweep.export(results, tmp_path / "outputs.csv"))["peak"], 10)
    assert sweep.plot.output_map(results).get_ylabel().startswith("mean of")
    assert len(sweep.plot.output_series(results).lines) == 1


def test_the_yield_of_a_pulsed_stock(run):
    study = populations(x="r*x*(1 - x)") | {
        "events": {"harvest": {"every": 1, "set": {"x": "0.7*x"}}},
        "parameters": {"r": 0.8},
        "initial": {"x": 0.5},
        "outputs": {"growth": "r*x*(1 - x)"},
    }
    after = (0.7 * np.exp(0.8) - 1) / (np.exp(0.8) - 1)
    assert_allclose(run(study)["outputs"]["mean"], after / 0.7 - after, rtol=1e-5)


def test_a_share_has_a_limit_where_both_die_out(run):
    # The share p of the infected obeys p' = p*(1 - p)*(beta - 0.4) - p*(0.3 - 0.24*p).
    beta = np.array([1.5, 3.0, 5.0])
    study = populations(
        S="0.3*S + 0.06*I - 0.1*S - beta*S*I/(S + I)", I="beta*S*I/(S + I) - 0.5*I"
    ) | {
        "initial": {"S": 100, "I": 1},
        "outputs": {"share": "I/(S + I)", "level": "log10(I)"},
        "sweep": {"beta": beta.tolist()},
    }
    results = run(study | {"integrate": {}})
    assert results["extinct"].all()
    means = results["outputs"]["mean"]
    assert_allclose(means.sel(output="share"), (beta - 0.7) / (beta - 0.64), rtol=1e-5)
    assert np.isneginf(means.sel(output="level")).all()


def test_an_output_that_drifts_with_time_has_no_mean(run):
    study = {
        "equations": HOPF,
        "parameters": {"s": -1, "mu": 1},
        "initial": {"x": 1, "y": 0},
        "outputs": {"plain": "x", "rising": "(x^2 + y^2)*t/(100 + t)"},
    }
    found = run(study | {"integrate": {"t_end": 900}})["outputs"]
    assert_allclose(found.final, [np.cos(900), 0.9], atol=1e-4)
    assert_allclose(found["mean"], [0, np.nan], atol=1e-5)
    assert_allclose(found.peak, [1, 0.9], rtol=1e-5)


def test_a_level_that_is_reached_on_the_way_to_rest_has_its_time(run):
    """The stock is logistic, with rate 0.8 and capacity 0.8, until the quota binds at 0.5."""
    study = {"equations": {"x": "x*(1 - x) - min(0.2*x, 0.1)"}, "initial": {"x": 0.1}}
    outputs = {"catch": "min(0.2*x, 0.1)", "recovered": "x > 0.5", "stock": "x"}
    found = run(study | {"outputs": outputs, "integrate": {}})["outputs"]
    assert_allclose(found.peak_time, [*[np.log(7 / 0.6) / 0.8] * 2, np.inf], rtol=2e-3)


def test_a_peak_that_every_lap_repeats_has_the_time_of_the_first(run):
    """x = r cos(t + phase) on neutral circles, and a peak of the attracting one is approached."""
    study = {"equations": {"x": "-y", "y": "x"}, "initial": {"x": 1}, "sweep": {"y": [0, -1, 2]}}
    found = run(study | {"outputs": {"own": "x"}, "integrate": {}})["outputs"]
    assert_allclose(found.peak_time.squeeze(), [0, np.pi / 4, 2 * np.pi - np.arctan(2)], atol=1e-4)
    study = {"equations": HOPF, "parameters": {"mu": 0.1, "s": -1}, "initial": {"x": 0.1, "y": 0}}
    assert run(study | {"outputs": {"own": "x"}, "integrate": {}})["outputs"].peak_time == np.inf
