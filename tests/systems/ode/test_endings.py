"""Cells without an attractor get their true reason, and the summary words it truly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sweep
from sweep.analyses.system import cells_of, evolution_of
from sweep.plot.style import outcome_colours
from sweep.results.outcomes import fates, outcomes
from sweep.results.view import View
from sweep.systems.ode.detectors import endings
from tests.support import plankton, populations, summary, words

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_cells_that_blow_up_leave_the_others_alone(run):
    study = {"equations": {"x": "x*(1 - x + a*y)", "y": "y*(1 - y + a*x)"}}
    cells = run(
        study
        | {"initial": {"x": 0.5, "y": 0.3}, "sweep": {"a": [0.5, 1.5, 1.8, 2]}, "integrate": {}}
    )
    assert words(cells.regime) == ["equilibrium"] + ["diverged"] * 3
    assert_allclose(cells["mean"][0], 2)
    assert cells.escaped.values.tolist() == [[False, False]] + [[True, True]] * 3
    assert "x and y diverged" in summary(cells)


@pytest.mark.parametrize(
    ("rates", "escaped"),
    [
        ({"x": "x", "y": "1e-3*(5 - y)"}, [True, False]),  # y is still rising, to 5
        ({"x": "x/10", "y": "x - y"}, [True, True]),
        ({"x": "x^2 - y", "y": "-x*y"}, [True, False]),  # in finite time
        ({"x": "exp(x)", "y": "1 - y"}, [True, False]),
        ({"x": "y", "y": "x^3"}, [True, True]),
        ({"x": "x*(1 - x/1e70)", "y": "1 - y"}, [False, False]),  # at rest, far beyond the bound
        ({"x": "x*(1 - y)", "y": "y*(x/1e35 - 1) + 1e-30*x"}, [False, False]),  # y comes to eat x
        ({"x": "y", "y": "y/100 - x^3 - y^3/1e15"}, [False, False]),  # on its way to a huge cycle
    ],
)
def test_only_what_nothing_holds_back_has_diverged(run, rates, escaped):
    cell = run({"equations": rates, "initial": {"x": 2, "y": 1}, "integrate": {}})
    assert cell.escaped.values.tolist() == escaped
    assert (words(cell.regime) == "diverged") == any(escaped)


def test_rosslers_orbit_escapes_while_it_turns_ever_faster(run):
    rates = {"x": "-y - z", "y": "x + y/2", "z": "0.2 + z*(x - 5.7)"}
    cell = run({"equations": rates, "initial": {"x": 1, "y": 1, "z": 0}, "integrate": {}})
    assert words(cell.regime) == "diverged"
    assert cell.escaped.sel(variable="y")


def test_exports_and_legends_name_what_diverged(run, tmp_path):
    study = {"equations": {"x": "a*x", "y": "b*y"}, "initial": {"x": 1, "y": 1}, "integrate": {}}
    cells = run(study | {"sweep": {"a": [-1, 1], "b": [-1, 1]}})
    table = pd.read_csv(sweep.export(cells, tmp_path / "grid.csv"))
    assert (table.escaped_x == (table.a > 0)).all()
    assert (table.escaped_y == (table.b > 0)).all()
    view = View(cells)
    found = outcomes(view, fates(view))[1]
    colours, labels = zip(*outcome_colours(view, found).values(), strict=True)
    assert labels == ("equilibrium", "y diverged", "x diverged", "x and y diverged")
    assert len(set(colours)) == 4


def test_judging_changes_no_cell():
    study = sweep.Study(
        populations(x="-sqrt(x) - h")
        | {"initial": {"x": 1}, "sweep": {"h": [0, 1]}, "integrate": {}}
    )
    with np.errstate(all="ignore"):
        batch = evolution_of(study, study.tables.integrate).start(*cells_of(study, (slice(0, 2),)))
        for _ in range(4):
            batch.run_round()
            before = batch.table.copy()
            verdicts = endings.broken(batch)
            np.testing.assert_array_equal(batch.table, before)
    assert [verdict.batch.index.tolist() for verdict in verdicts] == [[1]]


def test_a_singular_logarithm_is_not_called_stiff(run):
    study = {"equations": {"y": "sqrt(a)*log(y + b) - y"}, "parameters": {"b": 0.37}}
    cells = run(study | {"initial": {"y": 0.5}, "sweep": {"a": [1.8, -0.2]}, "integrate": {}})
    assert (words(cells.regime), words(cells.reason)) == (["failed"] * 2, ["singular"] * 2)
    reached = quad(lambda y: 1 / (1.8**0.5 * np.log(y + 0.37) - y), 0.5, -0.37)[0]
    assert_allclose(cells.time, [reached, 0], rtol=1e-6)
    assert "logarithm" in summary(cells)
    assert "t_end" not in summary(cells)


@pytest.mark.parametrize(
    ("equations", "reason", "advice"),
    [
        ({"x": "0.5 - floor(x)", "y": "-y"}, "sliding", "jump"),
        ({"x": "sign(x - 2)", "y": "-y"}, "not_unique", "switch"),
        ({"x": "1 - x", "y": "x*(2 + sin(y))"}, "growing", "wrap"),
        ({"x": "1/(1 + 9*y^4)*3 - x", "y": "1/(1 + 9*x^4)*3 - y"}, "on_saddle", "symmetric"),
    ],
)
def test_other_true_reasons(run, equations, reason, advice):
    options = {"max_steps": 600_000}
    cell = run({"equations": equations, "initial": {"x": 2, "y": 2}, "integrate": options})
    assert words(cell.reason) == reason
    assert advice in summary(cell)


def test_a_collapse_has_its_time_and_its_name(run):
    study = populations(N="-h", P="N - P") | {"initial": {"N": 3, "P": 1}, "parameters": {"h": 2}}
    results = run(study | {"integrate": {}, "trajectories": {"t_end": 2}})
    assert words(results.regime) == words(results["trajectories"].ending) == "collapsed"
    assert results.extinct.values.tolist() == [True, False]
    assert_allclose(results.final, [0, 2 - 4 * np.exp(-1.5)], rtol=1e-6)
    assert "N collapsed at t = 1.5." in summary(results)


def test_a_variable_that_only_fades_by_cancellation_has_not_collapsed(run):
    model = populations(x="k*(1 - x)", y="3*(1 - x) - y") | {"initial": {"x": 0, "y": 0}}
    cells = run(model | {"sweep": {"k": np.geomspace(0.01, 100, 9)}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 9
    assert_allclose(cells["mean"], [[1, 0]] * 9, atol=1e-12)


def test_the_summary_keeps_names_as_they_are_and_minds_the_bounds(run):
    study = populations(N="N*(5 - N)", I="-I") | {"initial": {"N": 1, "I": 1}, "integrate": {}}
    study["variables"]["N"]["bounds"] = [0, 2]
    said = summary(run(study))
    assert "Equilibrium, I extinct" in said
    assert "outside the bounds of N: it reaches 5" in said


def test_failed_starts_are_not_told_to_wait_longer(run):
    study = {"equations": {"x": "log(x) - 3"}, "variables": {"x": {"bounds": [-1, 1]}}}
    said = summary(run(study | {"basins": {"samples": 16}}))
    assert "100.0% of the starts are failed" in said
    assert "t_end" not in said


def test_a_model_in_seconds_and_individuals_needs_no_t_end(run):
    # The predator invades above K = 2e5, and the Hopf point is at K = 6e5.
    eaten = "1e-11*N*P/(1 + 5e-6*N)"
    model = populations(N=f"1e-7*N*(1 - N/K) - {eaten}", P=f"0.05*{eaten} - 5e-8*P")
    study = model | {"initial": {"N": 3e5, "P": 1e4}, "sweep": {"K": [1e5, 5.9e5, 6.1e5]}}
    results = run(study | {"integrate": {}, "hysteresis": {}, "trajectories": {}})
    assert words(results.regime) == ["equilibrium", "equilibrium", "periodic"]
    assert results.extinct[:, 1].values.tolist() == [True, False, False]
    assert words(results["hysteresis"].regime[:, 1]) == words(results.regime)
    assert 5 < results["trajectories"].t[-1] / results.period[2] < 50


def test_an_oscillation_that_quickens_as_it_grows_has_diverged(run):
    """Its energy rises for ever, at the rate 0.01 v^2."""
    study = {"equations": {"x": "v", "v": "0.01*v - x^3"}, "initial": {"x": 1, "v": 0}}
    assert words(run(study | {"integrate": {}}).regime) == "diverged"


def test_rare_invaders_of_an_oscillating_chemostat_do_not_diverge(run):
    """The period is from scipy's LSODA, at t = 25,000."""
    study = plankton(
        (1, 0.3, 0.9, 0.04, 0.08, 0.14),
        (0.9, 1, 0.3, 0.07, 0.08, 0.1),
        (0.3, 0.9, 1, 0.04, 0.1, 0.1),
        (1.04, 0.71, 0.46, 0.1, 0.1, 0.16),
        (0.34, 1.02, 0.34, 0.03, 0.05, 0.06),
        (0.77, 0.76, 1.07, 0.02, 0.17, 0.14),
    )
    start = dict(
        zip(study["equations"], [0.11, 0.12, 0.13, 1e-6, 1e-9, 1e-12, 6, 10, 14], strict=True)
    )
    cell = run(study | {"parameters": {"D": 0.25, "S": 6}, "initial": start, "integrate": {}})
    assert words(cell.regime) == "periodic"
    assert float(cell.period) == pytest.approx(16.817, abs=1e-3)


@pytest.mark.parametrize(("uptake", "regime"), [("N*R", "undecided"), ("R", "diverged")])
def test_an_invader_that_will_use_up_its_resource_has_not_diverged_by_t_end(run, uptake, regime):
    study = populations(N="N*(R - 0.25)", R=f"1 - R - {uptake}")
    cell = run(study | {"initial": {"N": 1e-80, "R": 0.5}, "integrate": {"t_end": 230}})
    assert words(cell.regime) == regime


@pytest.mark.parametrize(
    ("equations", "escaped"),
    [
        ({"x": "2 - x/(1 + x)", "y": "1 - y"}, [True, False]),  # as t
        ({"x": "y", "y": "1 - x*y"}, [True, False]),  # as the square root of 2 t
        ({"x": "1 - x*y", "y": "2 - x*y"}, [False, True]),
    ],
)
def test_growth_as_a_power_of_the_time_diverges(run, equations, escaped):
    cell = run(populations(**equations) | {"initial": {"x": 1, "y": 1}, "integrate": {}})
    assert words(cell.regime) == "diverged"
    assert cell.escaped.values.tolist() == escaped


def test_a_power_of_the_time_may_yet_be_bent(run):
    study = populations(x="1 - leak*x - x/(1 + x)/2", y="1 - y") | {"initial": {"x": 1, "y": 2}}
    cells = run(study | {"sweep": {"leak": [1e-20, 1e-60]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium", "undecided"]
    assert_allclose(cells["mean"][0], [0.5e20, 1])


def test_two_variables_that_fade_as_powers_come_to_rest(run):
    study = populations(x="-x^2", y="-y^3", z="1 + x + y - z") | {"sweep": {"x": [1, 2]}}
    cells = run(study | {"initial": {"y": 1, "z": 1}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 2
    assert_allclose(cells["mean"], [[0, 0, 1]] * 2, rtol=1e-6)
