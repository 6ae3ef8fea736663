import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from tests.support import PENDULUM, RATIO, dop853, words


def test_series_follow_the_closed_form_until_they_blow_up(run):
    study = {"equations": {"x": "a*x^2 + b*x"}, "initial": {"x": 0.1}, "parameters": {"b": 1}}
    series = run(study | {"sweep": {"a": [-1, 1]}, "trajectories": {"t_end": 8}})["trajectories"]
    t = series.t.values
    assert (t[0], t[-1]) == (0, 8)
    assert_allclose(series.state[0, :, 0], 1 / (1 + 9 * np.exp(-t)), rtol=1e-7)
    assert (series.state[1, :, 0].isnull() == (t > np.log(11))).all()
    assert words(series.ending) == ["complete", "diverged"]


def test_angles_are_wrapped(run):
    study = PENDULUM | {"parameters": {"T": 1.5}, "initial": {"theta": 0, "w": 0}}
    series = run(study | {"trajectories": {"t_end": 40}})["trajectories"]
    exact = dop853(
        lambda t, u: [u[1], 1.5 - 0.1 * u[1] - np.sin(u[0])], [0, 0], 40, t_eval=series.t
    )
    assert_allclose(np.exp(1j * series.state[:, 0]), np.exp(1j * exact.y[0]), atol=1e-6)
    assert np.abs(series.state[:, 0]).max() <= np.pi


def test_the_duration_suits_the_time_scale(run):
    study = {"equations": {"x": "a*x^2 + b*x"}, "initial": {"x": 0.1}, "trajectories": {}}
    for rate in (1e-2, 1e4):
        series = run(study | {"parameters": {"a": -rate, "b": rate}})["trajectories"]
        assert 7 < rate * series.t[-1] < 30


def test_a_study_with_no_analysis_gets_a_portrait_with_nullclines_and_equilibria(run):
    ax = sweep.plot.phase_portrait(run({"model": RATIO}), Figure().add_subplot())
    lines = {line.get_label(): line for line in ax.lines}
    x, y = lines["d$x$/d$t$ = 0"].get_data()
    assert np.nanmax(np.abs(x * (1 - x) - 2 * x * y / (x + y))) < 1e-3
    assert_allclose(np.ravel(lines["unstable equilibrium"].get_data()), [0.2734375, 0.15601035])
