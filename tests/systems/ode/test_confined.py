"""Variables that the equations confine keep their digits at either end. Values are closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.model import ends
from tests.support import dop853, words

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

YEAR = 365
SELECTION = [0.1, 0.4, 4.3, -4.3]  # the last two swing a logit by 500


def seasonal(rate, start, **definitions):
    """The integral of g over a year is zero, so each start lies on a cycle."""
    return {
        "equations": {"x": rate},
        "definitions": {"g": f"s*sin(2*pi*t/{YEAR})", **definitions},
        "forcing_period": YEAR,
        "initial": {"x": start},
        "sweep": {"s": SELECTION},
    }


def swing(t):
    return np.outer(SELECTION, 1 - np.cos(2 * np.pi * np.asarray(t) / YEAR)) * YEAR / (2 * np.pi)


@pytest.mark.parametrize(
    ("study", "exact"),
    [
        (seasonal("g*x*(1 - x)", 0.5), lambda u: 1 / (1 + np.exp(-u))),
        (
            seasonal("x*(w - mean)", 0.5, w="1 + g", mean="x*w + 1 - x"),
            lambda u: 1 / (1 + np.exp(-u)),
        ),
        (
            seasonal("g*(x - x^2/K)", 35) | {"parameters": {"K": 70}},
            lambda u: 70 / (1 + np.exp(-u)),
        ),
        (seasonal("g*(2 - x^2)/8^0.5", 0), lambda u: 2**0.5 * np.tanh(u / 2)),
        (seasonal("2*g*x*(1 - (x/4)^0.5)", 1), lambda u: 4 * (1 + np.exp(-u)) ** -2),
    ],
    ids=["frequency", "replicator", "capacity", "two ends", "theta-logistic"],
)
def test_a_variable_comes_back_from_its_end(run, study, exact):
    results = run(study | {"integrate": {}, "trajectories": {"t_end": 2 * YEAR, "points": 41}})
    assert words(results.regime) == ["periodic"] * 4
    assert_allclose(results.period, YEAR)
    extremes = np.sort(exact(swing([0, YEAR / 2])))
    # Nothing damps the error along a neutral orbit.
    assert_allclose(
        np.hstack([results.minimum, results.maximum]), extremes, atol=1e-4 * extremes.max()
    )
    series = results["trajectories"]
    assert_allclose(series.state[..., 0], exact(swing(series.t)), rtol=1e-5, atol=1e-6)


def test_outputs_and_orbits_have_the_digits_of_the_complement(run):
    study = seasonal("g*x*(1 - x)", 0.5) | {"outputs": {"logit": "log(x/(1 - x))"}}
    tables = {"integrate": {}, "trajectories": {"t_end": YEAR}, "orbit_diagram": {"points": 2}}
    results = run(study | tables)
    series = results["trajectories"]
    assert_allclose(series.outputs[..., 0], swing(series.t), atol=1e-4)
    extent = results["outputs"].maximum - results["outputs"].minimum
    assert_allclose(extent, np.abs(swing([YEAR / 2])), rtol=1e-5)
    assert_allclose(results["orbit_diagram"].state[:, 0], results.maximum, rtol=1e-4)
    assert results["orbit_diagram"].state.max() <= 1


def test_rare_mutation_brings_a_frequency_back_sooner(run):
    study = seasonal("x*w*(1 - m) + m*(1 - x) - x*(x*w + 1 - x)", 0.5, w="1 + g")
    study |= {"sweep": {"m": [0, 1e-20]}, "parameters": {"s": 0.5}}
    series = run(study | {"trajectories": {"t_end": YEAR, "points": 21}})["trajectories"]
    for m, states in zip(series.m.values, series.state.values, strict=True):

        def logit(t, u, m=m):
            g = 0.5 * np.sin(2 * np.pi * t / YEAR)
            return g + m * (1 + np.exp(-u)) * (1 - (1 + g) * np.exp(np.minimum(u, 100)))

        exact = dop853(logit, [0], YEAR, t_eval=series.t, max_step=1).y[0]
        assert_allclose(states[:, 0], 1 / (1 + np.exp(-exact)), rtol=1e-5)


def test_a_harvest_does_not_cost_the_capacity_its_digits(run):
    study = seasonal("g*x*(1 - x)", 0.5) | {"events": {"cull": {"at": YEAR, "set": {"x": "x/5"}}}}
    series = run(study | {"trajectories": {"t_end": 2 * YEAR, "points": 3}})["trajectories"]
    assert_allclose(series.state[:, -1], 0.1, rtol=1e-5)


def test_a_bimatrix_game_cycles_through_its_corners(run):
    # x(1 - x) y(1 - y) falls if a > 0 and rises if a < 0. For a > 1 the corners attract.
    rates = {"x": "x*(1 - x)*(2*y - 1 + a*(2*x - 1))", "y": "y*(1 - y)*(1 - 2*x + a*(2*y - 1))"}
    study = {
        "equations": rates,
        "variables": {name: {"bounds": [0, 1]} for name in rates},
        "initial": {"x": 0.6, "y": 0.5},
        "sweep": {"a": [-0.1, 0.01, 0.5, 1.5]},
    }
    results = run(study | {"integrate": {"spectrum": True, "escape": 2}, "basins": {"samples": 16}})
    assert words(results.regime) == ["equilibrium", "heteroclinic", "heteroclinic", "equilibrium"]
    assert_allclose([results.minimum[1:3], results.maximum[1:3] - 1], 0, atol=1e-9)
    assert_allclose(results.lyapunov_spectrum[[0, 3]], [[-0.05, -0.05], [-0.5, -2.5]])
    assert [len(set(labels)) for labels in results["basins"].label.values] == [1, 1, 1, 4]


@pytest.mark.parametrize(
    ("rates", "found"),
    [
        ({"x": "x*(1 - x)"}, []),  # it never leaves
        ({"x": "x*(1 - x) - x*y", "y": "y*(x - 0.5)"}, []),  # the predator keeps it away
        ({"x": "(2 + sin(t))*x*(1 - x) - x"}, []),
        ({"x": "x*(1 - x - y)", "y": "2*y*(1 - x - y)"}, []),
        ({"x": "y*(x - x^3)", "y": "-x"}, ["[1 - x]", "[1 + x]"]),
        ({"x": "cos(t)*x*log(3/x)"}, ["[3 - x]"]),
        ({"x": "x*(z - y)", "y": "y*(x - z)"}, ["[1 - (x + y)]"]),
    ],
)
def test_only_an_end_that_can_be_left_again_gets_a_complement(rates, found):
    rates = {name: rate.replace("z", "(1 - x - y)") for name, rate in rates.items()}
    study = {"equations": rates, "initial": dict.fromkeys(rates, 0.3), "trajectories": {}}
    assert [end.name for end in ends.find(sweep.Study(study).model)] == found
