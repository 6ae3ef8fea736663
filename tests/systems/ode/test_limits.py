"""Where floats or the present time cannot tell a cell's fate, it gets no false verdict."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import words

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

YEAR = 365
SEASONS = {"definitions": {"g": f"s*sin(2*pi*t/{YEAR})"}, "forcing_period": YEAR}


def study(equations, start, values, **more):
    initial = dict(zip(equations, start, strict=True))
    return {
        "equations": equations,
        "initial": initial,
        "sweep": {"s": values},
        "integrate": {},
        **more,
    }


def outcomes(results):
    pairs = zip(np.ravel(words(results.regime)), np.ravel(words(results.reason)), strict=True)
    return [regime if reason == "none" else reason for regime, reason in pairs]


def test_a_series_is_right_until_it_loses_its_digits(run):
    values, times = [0.1, 0.3, 2], {"t_end": YEAR, "points": 41}
    results = run(study({"x": "g*sin(x)"}, [1], values, **SEASONS, trajectories=times))
    assert outcomes(results) == ["periodic", "lost_digits", "lost_digits"]
    series = results["trajectories"]
    assert words(series.ending) == ["complete", "failed", "failed"]
    swing = np.outer(values, 1 - np.cos(2 * np.pi * np.array(series.t) / YEAR)) * YEAR / (2 * np.pi)
    exact, x = 2 * np.arctan(np.tan(0.5) * np.exp(swing)), np.array(series.state[..., 0])
    assert np.isfinite(x[:, :21]).all()
    assert_allclose(x, exact + 0 * x, atol=1e-5)


RADIAL = "g*(1 - x^2 - y^2)"
CIRCLE = {"x": f"{RADIAL}*x - 2*pi*y/{YEAR}", "y": f"{RADIAL}*y + 2*pi*x/{YEAR}"}


@pytest.mark.parametrize(
    ("model", "usual"),
    [
        (study(CIRCLE, [0.5, 0], [0.02, 0.15], **SEASONS), "periodic"),
        (study({"x": "s*u*sin(x)", "u": "v", "v": "-u"}, [1, 0, 1], [1, 50]), "periodic"),
        (study({"x": "tanh(s - t)*sin(x)"}, [1], [5, 100]), "equilibrium"),
        # It rests within rounding of pi, and the season that pushes it away is too weak to matter.
        (study({"x": "(0.1 + g)*sin(x)"}, [1], [0.15, 2], **SEASONS), "equilibrium"),
    ],
    ids=["curved", "autonomous", "once", "attracting"],
)
def test_only_a_cell_that_rounding_would_steer_has_lost_its_digits(run, model, usual):
    assert outcomes(run(model)) == [usual, "lost_digits"]


def test_a_border_may_exist_in_some_cells_only(run):
    model = study({"x": "g*(mu - x^2)"}, [0], [2], **SEASONS)
    model["sweep"]["mu"] = [-1e-6, 1]
    assert outcomes(run(model)) == ["periodic", "lost_digits"]


@pytest.mark.parametrize(
    ("equations", "values", "expected"),
    [
        ({"x": "x*tanh(s - t)"}, [100, 1000], ["equilibrium", "out_of_range"]),
        ({"x": "if(t < s, x, -x)"}, [100], ["equilibrium"]),
        ({"x": "x*y", "y": "tanh(s - t) - y"}, [100], ["equilibrium"]),
        ({"x": "x*y", "y": "(s - y)/1000"}, [-5, 2], ["equilibrium", "diverged"]),
        ({"x": "x*(s + sin(t))"}, [0.5, 2], ["diverged"] * 2),
        ({"x": "s*x/(1 + t)"}, [10], ["diverged"]),
        ({"x": "x + y", "y": "exp(-s*t) - y"}, [0.01], ["diverged"]),
        ({"x": "x^s*(1 - t/200)"}, [1.1, 2], ["diverged"] * 2),
    ],
)
def test_growth_that_is_reversed_later_is_no_divergence(run, equations, values, expected):
    assert outcomes(run(study(equations, [1] * len(equations), values))) == expected


def test_growth_that_fades_is_followed_to_its_limit(run):
    results = run(study({"x": "x*exp(-t/s)"}, [1], [100]))
    assert_allclose(results.final, np.exp(100), rtol=1e-4)


def test_a_start_on_a_multiple_root_that_repels_is_on_a_saddle(run):
    model = study({"x": "s*(x - 1)^3 + y - x", "y": "x - y"}, [1, 1], [1, 0, -1])
    assert outcomes(run(model)) == ["on_saddle", "equilibrium", "equilibrium"]


def test_a_start_on_a_rest_in_parametric_resonance_is_on_a_saddle(run):
    """Mathieu's equation with q = 1/4 is unstable for a from 0.742 to 1.242."""
    equations = {"x": "v", "v": "-x*(s + cos(2*t)/2)"}
    results = run(study(equations, [0, 0], [0.73, 0.75, 1.23, 1.25], forcing_period="pi"))
    assert outcomes(results) == ["equilibrium", "on_saddle", "on_saddle", "equilibrium"]


def test_a_loop_that_attracts_weakly_is_not_crossed(run):
    """The energy H obeys H' = -s y^2 H, so the orbit nears the loop H = 0 from within."""
    equations = {"x": "y", "y": "x - x^2 - s*y*(y^2/2 - x^2/2 + x^3/3)"}
    results = run(study(equations, [1.2, 0], [0.3, 1, 3]))
    assert outcomes(results) == ["heteroclinic"] * 3
    assert_allclose(results.maximum[:, 0], 1.5, atol=1e-4)
