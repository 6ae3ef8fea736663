import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from sweep import StudyError
from sweep.flags import Regime
from tests.support import ROOT, populations, summary, words

METHODS = ["rk4", "stiff"]
NEURON = {
    "equations": {"v": "I - v"},
    "events": {"spike": {"when": "v >= 1", "set": {"v": 0}}},
    "initial": {"v": 0},
}
BALL = {
    "equations": {"y": "v", "v": "-2"},
    "events": {"bounce": {"when": "y < 1", "set": {"v": "-e*v"}}},
    "initial": {"y": 2, "v": 0},
}


def final(run, equations, t_end, method="auto", **tables):
    options = {"t_end": t_end, "points": 2, "method": method}
    study = {
        "equations": equations,
        "initial": dict.fromkeys(equations, 0),
        "trajectories": options,
    }
    return run(study | tables)["trajectories"].state.values[..., -1, :]


@pytest.mark.parametrize("method", [*METHODS, "dop853"])
def test_no_pulse_is_stepped_over(run, method):
    pulses = {
        "if(t > 500 and t < 500.001, 1000, 0)": 1,
        "1e3*(mod(t, 100) < 1e-3)": 10,
        "1e6*max(0, 1e-3 - abs(t - 77))": 1,
        "heaviside(t - 3) - heaviside(t - 3.5)": 0.5,
        "sin(t/10) > 0.9999": 16 * 20 * np.arccos(0.9999),
        "floor(t/300) + ceil(t/600)": 1200 + 1400,
        "if(t >= 996, sqrt(t - 996), 0)": 16 / 3,
    }
    equations = {f"x{k}": rate for k, rate in enumerate(pulses)}
    study = {"equations": equations, "initial": dict.fromkeys(equations, 1)}
    options = {"t_end": 1000, "method": method, "tolerance": 1e-9}
    assert_allclose(run(study | {"integrate": options}).final - 1, list(pulses.values()), rtol=1e-6)


def test_a_corner_in_time_does_not_hide_a_side_without_a_value(run):
    study = {"equations": {"x": "max(7, sqrt(2 - t))"}, "initial": {"x": 0}, "integrate": {}}
    cell = run(study, "integrate.t_end=5")
    assert cell.regime == Regime.FAILED
    assert_allclose(cell.time, 2, rtol=1e-6)


def test_a_cell_is_decided_only_after_the_last_switch(run):
    study = {
        "equations": {"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)"},
        "definitions": {"m": "if(t < 3000, -0.01, late)"},
        "events": {"kick": {"at": [4000], "set": {"x": "x + 0.1"}}},
        "initial": {"x": 0, "y": 0},
        "sweep": {"late": [-1, 4]},
        "integrate": {},
    }
    cells = run(study)
    assert words(cells.regime) == ["equilibrium", "periodic"]
    assert (cells.time > 4000).all()
    assert_allclose([cells.period[1], cells.maximum[1, 0]], [2 * np.pi, 2], rtol=1e-6)
    assert words(run(study, "integrate.t_end=3500").reason) == ["depends_on_time"] * 2


def test_the_shipped_pulsed_harvest_has_its_closed_form(run):
    cells = run(ROOT / "studies/pulsed_harvest.toml")
    h, period = np.meshgrid(cells.h, cells["T"], indexing="ij")
    left = (1 - h - np.exp(-0.8 * period)) / (1 - np.exp(-0.8 * period))
    assert_array_equal(words(cells.regime), np.where(left > 0, "periodic", "equilibrium"))
    assert_array_equal(cells.extinct[..., 0], left < 0)
    assert_allclose(cells.period.values[left > 0], period[left > 0], rtol=1e-9)
    assert_allclose(cells.minimum[..., 0], left.clip(0), rtol=1e-5)
    assert_allclose(cells.maximum[..., 0], left.clip(0) / (1 - h), rtol=1e-5)
    assert_allclose(cells["mean"][..., 0], (1 + np.log(1 - h) / 0.8 / period).clip(0), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_neuron_fires_at_its_period(run, method):
    tables = {"integrate": {"method": method, "spectrum": True}, "orbit_diagram": {"points": 2}}
    results = run(NEURON | tables | {"sweep": {"I": [0.999, 1.001, 2, 50]}})
    current = results.I.values[1:]
    assert words(results.regime) == ["equilibrium", *["periodic"] * 3]
    assert_allclose(results.period[1:], np.log(current / (current - 1)), rtol=1e-6)
    assert_allclose(results.maximum[1:, 0], 1, rtol=1e-6)
    assert_allclose(results.minimum[1:, 0], 0, atol=1e-9)
    assert_allclose(results["orbit_diagram"].state[1:, :, 0], 1, rtol=1e-6)
    assert_allclose(results.lyapunov_spectrum[:, 0], [-1, 0, 0, 0], atol=2e-3)


def test_a_ball_bounces_until_its_bounces_pile_up(run):
    cells = run(BALL | {"sweep": {"e": [0.001, 0.5, 0.95]}, "integrate": {}})
    assert words(cells.reason) == ["events_pile_up"] * 3
    assert_allclose(cells.time, (1 + cells.e) / (1 - cells.e), rtol=1e-4)
    assert "ever faster" in summary(cells)
    series = run(BALL | {"parameters": {"e": 1}, "trajectories": {"t_end": 99.9}})["trajectories"]
    assert_allclose(series.state[:, 0], 2 - ((series.t + 1) % 2 - 1) ** 2, atol=1e-7)


@pytest.mark.parametrize("felt", ["", " - 1e-3*n"])
def test_a_signal_that_rings_above_its_threshold_is_counted_once(run, felt):
    equations = {"v": "u", "u": f"-u - 9*(v + 1 - 2*(mod(t, 1000) > 500)){felt}", "n": 0}
    events = {"spike": {"when": "v > 0.1", "set": {"n": "n + 1"}}}
    assert final(run, equations, 3000, events=events)[2] == 3


def test_an_event_that_only_counts_does_not_pile_up(run):
    """x passes 1 once, and much later twice within a thousandth."""
    rate = "if(t < 2, 1, t < 4, -1, t < 1e4 or t > 1e4 + 1e-3, 0, 4e3*pi*sin(4e3*pi*t))"
    events = {"count": {"when": "x > 1", "set": {"n": "n + 1"}}}
    assert final(run, {"x": rate, "n": 0}, 2e4, events=events)[1] == 3


def test_a_thermostat_cycles_and_without_a_gap_chatters(run):
    events = {
        "off": {"when": "x > 1 + gap and on == 1", "set": {"on": 0}},
        "on": {"when": "x < 1 - gap", "set": {"on": 1}},
    }
    study = {
        "equations": {"x": "2*on - x", "on": 0},
        "initial": {"x": 0, "on": 1},
        "events": events,
    }
    cells = run(study | {"sweep": {"gap": [0, 0.5]}, "integrate": {}})
    assert words(cells.reason) == ["events_pile_up", "none"]
    assert_allclose(cells.period[1], 2 * np.log(3), rtol=1e-6)


def test_events_take_turns_and_set_each_other_off(run):
    events = {
        "first": {"at": [0, 1], "set": {"x": "x + 1", "y": "x"}},
        "second": {"at": 1, "set": {"x": "10*x"}},
        "old": {"when": "t >= 1", "set": {"z": "x"}, "from_trigger": True},
        "follows": {"when": "x > 15", "set": {"w": "w + x"}},
        "already": {"when": "w < 1", "set": {"v": "v + 1"}},
        "at once": {"when": "w < 1", "set": {"u": "u + 1"}, "initially": True},
        "too late": {"when": "t > 1", "set": {"u": 99}},
    }
    found = final(run, dict.fromkeys("xyzwvu", 0), 1, events=events)
    assert found.tolist() == [20, 1, 1, 20, 0, 1]


def test_a_quota_that_takes_more_than_there_is_collapses_the_stock(run):
    study = populations(x="0*x") | {"events": {"catch": {"every": 2, "set": {"x": "x - 0.3"}}}}
    cell = run(study | {"initial": {"x": 1}, "integrate": {}})
    assert words(cell.regime) == "collapsed"
    assert_allclose(cell.time, 8)


def test_a_pulsed_ricker_map_doubles_and_turns_chaotic(run):
    """The flow does nothing but decay, so the events make x exp(r (1 - x))."""
    birth = {"every": 1, "set": {"x": "e*x*exp(r*(1 - e*x))"}}
    study = populations(x="-x") | {"events": {"birth": birth}, "parameters": {"e": np.e}}
    study |= {"initial": {"x": 0.3}, "sweep": {"r": [1.5, 2.3, 3.0]}, "integrate": {"t_end": 8000}}
    results = run(study | {"orbit_diagram": {"strobe": True, "points": 2}})
    assert words(results.regime) == ["periodic", "periodic", "chaotic"]
    assert_allclose(results.period[:2], [1, 2], rtol=1e-9)
    assert_allclose(results["orbit_diagram"].state[1].sum(), 2, rtol=1e-5)
    x, growth = 0.3, 0.0
    for _ in range(100_000):
        x, growth = x * np.exp(3 * (1 - x)), growth + np.log(abs(1 - 3 * x)) + 3 * (1 - x)
    assert_allclose(results.lyapunov_exponent[2], growth / 100_000, rtol=0.1)


def test_pulses_reach_a_population_in_a_deep_dip(run):
    events = {"halved": {"every": 100, "set": {"x": "x/2"}}}
    study = {"events": events, "initial": {"x": 1}}
    found = final(run, {"x": "if(t < 1000, -x, x)"}, 1950, **study)
    assert_allclose(found, np.exp(-50) / 2**19, rtol=1e-6)


def test_the_basins_of_a_pulsed_stock_with_an_allee_effect(run):
    """x' = x - 1 with a halving each ln 4 has x = 1.5 as its unstable cycle, until x is capped."""
    study = {
        "equations": {"x": "max(min(x - 1, 10 - x), -x)"},
        "events": {"cull": {"every": "log(4)", "set": {"x": "x/2"}}},
        "sweep": {"x": [1.49, 1.51, 4]},
        "basins": {},
    }
    labels = run(study)["basins"].label.values
    assert labels[0] != labels[1] == labels[2]
    assert (labels >= 0).all()


def test_a_total_that_an_event_changes_is_not_conserved(run):
    study = populations(a="b - a", b="a - b") | {"initial": {"a": 1, "b": 0}, "integrate": {}}
    dose = {"at": 5, "set": {"a": "a + 2"}}
    assert_allclose(run(study | {"events": {"dose": dose}})["mean"], 1.5)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"equilibria": {}}, "equilibria: it cannot take events"),
        ({"continuation": {"ranges": {"I": [0, 2]}}}, "continuation: it cannot take events"),
        ({"events": {"e": {"set": {"v": 0}}}}, "give one of"),
        ({"events": {"e": {"when": "v - 1", "set": {"v": 0}}}}, "no condition"),
        ({"events": {"e": {"every": "v", "set": {"v": 0}}}}, "events.e.every: it uses v"),
        ({"events": {"e": {"every": "I - 2", "set": {"v": 0}}}}, "above 0"),
        ({"events": {"e": {"at": 1, "set": {"I": 0}}}}, "Make it a variable"),
        ({"events": {"e": {"every": 2, "set": {"v": 0}}}, "forcing_period": 3}, "whole multiple"),
    ],
)
def test_what_cannot_be_run_is_refused(change, advice):
    with pytest.raises(StudyError, match=advice):
        sweep.Study(NEURON | {"parameters": {"I": 2}} | change)


def test_a_pulse_that_an_event_schedules_is_not_stepped_over(run):
    events = {"alarm": {"when": "x > 400", "set": {"since": "t"}}}
    equations = {"x": 1, "since": 0, "y": "if(since > 0 and 7 < t - since < 7.001, 1000, 0)"}
    assert_allclose(final(run, equations, 1000, events=events), [1000, 400, 1], rtol=1e-5)


def test_birth_pulses_in_two_stages(run):
    """Against the exact map from one pulse to the next."""
    birth = {"every": 1, "set": {"x": "x + b*exp(-(x + y))*y"}}
    study = populations(x="-0.6*x", y="0.4*x - 0.2*y") | {"events": {"birth": birth}}
    cells = run(study | {"initial": {"x": 1, "y": 1}, "sweep": {"b": [0.2, 1e4]}, "integrate": {}})
    x, y, peaks = 1.0, 1.0, []
    for _ in range(3000):
        x, y = x * np.exp(-0.6), (x + y) * np.exp(-0.2) - x * np.exp(-0.6)
        peaks.append(x := x + 1e4 * np.exp(-(x + y)) * y)
    assert cells.extinct.values.tolist() == [[True, True], [False, False]]
    assert_allclose(cells.maximum[1, 0], max(peaks[-2:]), rtol=1e-5)


def test_two_periodic_events_give_their_common_period(run):
    events = {"a": {"every": 2, "set": {"x": "x + 1"}}, "b": {"every": 3, "set": {"x": "x/2"}}}
    study = {"equations": {"x": "-x"}, "initial": {"x": 1}, "events": events, "integrate": {}}
    assert_allclose(run(study).period, 6)


def test_a_condition_that_no_step_could_meet_is_refused():
    study = {"equations": {"x": "1", "y": "0"}, "initial": {"x": 0, "y": 0}, "trajectories": {}}
    with pytest.raises(sweep.StudyError, match="x changes continuously"):
        sweep.Study(study | {"events": {"e": {"when": "x == 1", "set": {"y": 1}}}})
