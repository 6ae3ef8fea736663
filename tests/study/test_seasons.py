"""Periods that are found, and uses of t that vanish."""

import math

import numpy as np
import pytest

import sweep
from sweep.flags import Regime
from sweep.model import expression

VALUES = {"om": 3.0, "T": 5.0, "zero": 0.0, "k": 0.5}


def study_of(forcing, **tables):
    model = {"equations": {"x": f"{forcing} - x + 0*(om + T + zero + k)"}, "initial": {"x": 1}}
    return sweep.Study(model | {"parameters": VALUES, "integrate": {}} | tables)


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        ("sin(om*t + 1)", math.tau / 3),
        ("x*cos(2*pi*(t - 3)/T)", 5),
        ("sin(-pi*t)^2", 1),
        ("abs(cos(pi*t/T))", 5),
        ("sin(t)*cos(t)", math.pi),
        ("sin(t)^3", math.tau),
        ("max(sin(t), 0)", math.tau),
        ("sin(2*pi*t/7) + cos(2*pi*t/365)", 2555),
        ("sin(2*t) + sin(3*t + sin(t))", math.tau),
        ("(mod(t, T) < 1e-6) + sin(4*pi*t/T)", 5),
        ("exp(-1e9*(sin(t/2) - 1)^2) + sin(t)", 2 * math.tau),
        ("t - T*floor(t/T)", 5),
        ("if(mod(floor(t/24), 30) < 5, 1, 0)", 720),
        ("t < floor(t) + 0.25", 1),
        ("sin(t) + zero*sin(sqrt(2)*t)", math.tau),
        ("sin(t) + exp(-(t - 50)^2) + (t > 20)", math.tau),
        ("sin(t) + sin(sqrt(2)*t)", None),
        ("sin(t) + 1e-12*t", None),
        ("sin(t^2)", None),
        ("sin(x*t)", None),
        ("floor(t)", None),
        ("t*sin(t)", None),
    ],
)
def test_the_least_period_is_found(forcing, period):
    study = study_of(forcing)
    found = study.model.forcing_period
    assert (found and expression.evaluate(found, VALUES)) == (
        period and pytest.approx(period, 1e-14)
    )
    assert sweep.Study(study.to_dict()).model.forcing_period == found


@pytest.mark.parametrize(
    ("forcing", "limit"),
    [
        ("zero*sin(om*t)", 0),
        ("if(zero > 0, t, k)", 0.5),
        ("om*t*exp(-k*t)", 0),
        ("exp(-t)*sin(t) + om/(1 + exp(k*(20 - t)))", 3),
        ("om*t^4/(T^4 + t^4) + 1/sqrt(1 + t)", 3),
        ("if(t < T, sin(t), k) + tanh(t - 9)", 1.5),
        ("exp(-t)/exp(-2*t)", None),
        ("log(1 + t)", None),
        ("mod(t, 1) < 1e-3", None),
        ("exp(-1e4*sin(t)^2)", None),
    ],
)
def test_what_dies_away_leaves_an_autonomous_model(forcing, limit):
    model = study_of(forcing).model
    assert model.is_plain_flow == (limit is not None)
    if limit is not None:
        assert model.evaluate(model.in_the_long_run.equations[0], VALUES | {"x": 0}) == limit


def test_a_swept_frequency_has_its_period_in_each_cell(run):
    """The amplitude is 1 / sqrt(1 + om^2)."""
    study = {"equations": {"x": "sin(om*t) - x"}, "initial": {"x": 1}, "integrate": {}}
    cells = run(study | {"sweep": {"om": [-1, 0, 2]}})
    assert list(cells.regime) == [Regime.PERIODIC, Regime.EQUILIBRIUM, Regime.PERIODIC]
    np.testing.assert_allclose(cells.period[::2], [math.tau, math.pi])
    np.testing.assert_allclose(cells.maximum[:, 0], [0.5**0.5, 0, 0.2**0.5], atol=1e-6)


@pytest.mark.parametrize("given", [{}, {"forcing_period": "2*pi/om"}])
def test_a_stimulus_of_amplitude_zero_leaves_the_hopf_points(run, given):
    """FitzHugh-Nagumo: the trace vanishes at v^2 = 1 - 0.064."""
    equations = {"v": "v - v^3/3 - w + I + amp*sin(om*t)", "w": "0.08*(v + 0.7 - 0.8*w)"}
    study = {"equations": equations, "parameters": {"amp": 0, "om": 1}} | given
    results = run(study | {"continuation": {"ranges": {"I": [0, 2]}, "cycles": False}})
    v = np.sqrt(1 - 0.064) * np.array([-1, 1])
    found = np.sort(results["bifurcations"]["parameters"].sel(parameter="I"))
    np.testing.assert_allclose(found, (v + 0.7) / 0.8 - v + v**3 / 3, 1e-8)


def test_a_late_dose_is_waited_for_and_then_the_model_is_autonomous(run):
    """A stable focus lies within a stable cycle of radius 2. Only the large dose reaches that."""
    growth = "-(x^2 + y^2 - 1)*(x^2 + y^2 - 4)/10"
    study = {
        "equations": {"x": "g*x - y + d", "y": "g*y + x", "drug": "d - drug"},
        "definitions": {"g": growth, "d": "dose*exp(-(10*(t - 300))^2)"},
        "initial": {"x": 0.1, "y": 0, "drug": 0},
        "variables": {"drug": {"nonnegative": True}},
        "sweep": {"dose": [1, 10]},
    }
    cells = run(study | {"integrate": {}, "equilibria": {"algebra_seconds": 0}})
    assert list(cells.regime) == [Regime.EQUILIBRIUM, Regime.PERIODIC]
    assert cells.period[1] == pytest.approx(math.tau)
    np.testing.assert_allclose(cells.maximum, [[0, 0, 0], [2, 2, 0]], atol=1e-6)
    assert cells.extinct[:, 2].all()
    np.testing.assert_allclose(cells["equilibria"]["state"], np.zeros((2, 1, 3)), atol=1e-12)


def test_a_lap_does_not_meet_an_early_ramp_again(run):
    """Lorenz's model, whose rho rises to 28. Its largest exponent is then 0.9056 (Sprott 2003)."""
    equations = {"x": "10*(y - x)", "y": "x*(14*(1 + tanh(t - 20)) - z) - y", "z": "x*y - 8*z/3"}
    cell = run({"equations": equations, "initial": {"x": 0.2, "y": 0.3, "z": 0.4}, "integrate": {}})
    assert cell.regime == Regime.CHAOTIC
    assert cell.lyapunov_exponent == pytest.approx(0.9056, 0.03)


def test_a_season_goes_on_after_a_dose(run):
    """The dose takes x from the basin of -1 to that of 1."""
    rate = "x - x^3 + 0.01*sin(2*pi*t) + 20*exp(-(10*(t - 500))^2)"
    cell = run({"equations": {"x": rate}, "initial": {"x": -1}, "integrate": {}})
    assert (cell.regime, cell.period) == (Regime.PERIODIC, 1)
    assert cell["mean"].item() == pytest.approx(1, 1e-5)


def test_invasion_and_r0_are_those_of_the_long_run(run):
    """Distancing halves the contact rate for good."""
    study = {
        "equations": {"S": "1 - S - beta*S*I", "I": "beta*S*I - 2*I"},
        "definitions": {"beta": "b*(1 - min(t/10, 1)/2)"},
        "parameters": {"b": 3},
        "variables": {name: {"nonnegative": True} for name in "SI"},
    }
    found = run(study | {"equilibria": {"infected": ["I"], "algebra_seconds": 0}})["equilibria"]
    assert found.r0.item() == pytest.approx(0.75)
    assert found.invasion.sel(variable="I").values.ravel() == pytest.approx([-0.5])


def test_each_cell_has_its_own_least_period(run):
    """The equation is linear, so its solution repeats as its forcing does."""
    study = {"equations": {"x": "a*sin(2*pi*t/12) + cos(2*pi*t/P) - x"}, "initial": {"x": 0}}
    cells = run(study | {"sweep": {"a": [0, 1], "P": [5, 12, 18]}, "integrate": {}})
    np.testing.assert_allclose(cells.period, [[5, 12, 18], [60, 12, 36]])


def test_a_catch_that_holds_a_stock_follows_the_seasons(run):
    """On the switch it equals the growth, (1 + sin(2 pi t)/2)/4."""
    study = {
        "equations": {"x": "(1 + sin(2*pi*t)/2)*x*(1 - x) - if(x > 0.5, 2*x, 0)"},
        "outputs": {"catch": "if(x > 0.5, 2*x, 0)"},
    }
    catch = run(study | {"initial": {"x": 0.1}, "integrate": {}})["outputs"]
    found = [catch[name].item() for name in ("minimum", "mean", "maximum")]
    np.testing.assert_allclose(found, [0.125, 0.25, 0.375], 1e-6)


def test_a_cell_in_which_two_forcings_are_off_is_autonomous(run):
    """The Hopf normal form, whose own period is 2 pi."""
    x = "x - y - x*(x^2 + y^2) + a*sin(2*pi*t) + (1 - b)*cos(4*pi*t)"
    study = {"equations": {"x": x, "y": "x + y - y*(x^2 + y^2)"}, "initial": {"x": 1, "y": 0}}
    study |= {"sweep": {"a": [0, 20], "b": [1, 30]}, "integrate": {"t_end": 300}}
    assert run(study).period[0, 0] == pytest.approx(math.tau)
