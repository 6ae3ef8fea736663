"""No pulse is stepped over, however short or smooth. The areas are closed forms."""

import numpy as np
import pytest
from scipy.special import beta, i0e

from sweep.flags import Regime

W = np.array([1e-1, 1e-3, 1e-6])
# Each has the width w, and comes at t0.
SHAPES = {
    "bell": ("exp(-((t - t0)/w)^2)", np.pi**0.5 * W),
    "on_a_wave": ("exp(-((t - t0)/w)^2)/10 + w*sin(pi*t/500)", np.pi**0.5 * W / 10),
    "window": ("tanh((t - t0)/w) - tanh((t - t0)/w - 10)", 20 * W),
    "logistic": ("1/(1 + exp((t0 - t)/w))/(1 + exp((t - t0)/w))", W),
    "soliton": ("1/cosh((t - t0)/w)^2", 2 * W),
    "heavy_tails": ("1/(1 + ((t - t0)/w)^2)^2", np.pi / 2 * W),
    "with_the_state": ("exp(-one*((t - t0)/w)^2)", np.pi**0.5 * W),
}


def totals(run, equations, method="auto"):
    study = {
        "equations": equations | {"one": "0"},
        "parameters": {"t0": 700.3},
        "initial": dict.fromkeys(equations, 0) | {"one": 1},
        "sweep": {"w": W.tolist()},
        "integrate": {"t_end": 1000, "stop_early": False, "method": method},
    }
    return run(study).final.values[:, :-1]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_single_pulse_leaves_its_area(run, shape):
    formula, area = SHAPES[shape]
    np.testing.assert_allclose(totals(run, {"x": formula})[:, 0], area, 2e-5)


@pytest.mark.parametrize("method", ["auto", "rk4", "stiff"])
def test_repeated_pulses_leave_theirs(run, method):
    equations = {"x": "exp((cos(pi*(t - t0)/50) - 1)/w)", "y": "(sin(pi*t/100 + 1)^2)^(1/w)"}
    areas = 1000 * i0e(1 / W), 1000 / np.pi * beta(1 / W + 0.5, 0.5)
    np.testing.assert_allclose(totals(run, equations, method).T, areas, 2e-5)


def test_a_switch_that_a_pulse_throws_is_met(run):
    found = totals(run, {"x": "if(exp(-((t - t0)/w)^2) > 0.5, 1, 0)"})[:, 0]
    np.testing.assert_allclose(found, 2 * np.log(2) ** 0.5 * W, 1e-3)


def test_a_yearly_dose_gives_a_yearly_cycle(run):
    """The equation is linear, so its one cycle has the mean input over k as its mean."""
    dose = "exp(-s*sin(pi*(t - 110)/365)^2)*sqrt(s*pi)/365"
    study = {"equations": {"x": f"-0.001*x + {dose}"}, "initial": {"x": 1}, "forcing_period": 365}
    s = np.array([1e5, 1e9])
    cells = run(study | {"sweep": {"s": s.tolist()}, "integrate": {}})
    assert (cells.regime == Regime.PERIODIC).all()
    np.testing.assert_allclose(cells.period, 365)
    np.testing.assert_allclose(cells["mean"][:, 0], i0e(s / 2) * (s * np.pi) ** 0.5 / 0.365, 1e-5)
