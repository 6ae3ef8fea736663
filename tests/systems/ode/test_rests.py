"""Cells that come to rest, or seem to. Values are closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import triggers
from tests.support import LORENZ, populations, words

BRUSSELATOR = {"x": "1 - (B + 1)*x + x^2*y", "y": "B*x - x^2*y"}


@pytest.fixture
def fates(run):
    def fates(model, start, sweep=None, **options):
        model = model if "equations" in model else {"equations": model}
        initial = dict(zip(model["equations"], start, strict=True))
        return run(model | {"initial": initial, "sweep": sweep or {}, "integrate": options})

    return fates


@pytest.mark.parametrize("options", [{}, {"t_end": 1}, {"t_end": 100, "stop_early": False}])
def test_a_start_on_an_unstable_equilibrium_is_marked(fates, options):
    """(1, B) has the trace B - 2."""
    model = {"equations": BRUSSELATOR}
    cells = fates(model, [1, "B"], {"B": [1.5, 3]}, **options)
    assert words(cells.regime) == ["equilibrium", "undecided"]
    assert words(cells.reason)[1] == "on_saddle"
    assert_allclose(cells.final, [[1, 1.5], [1, 3]])


def test_rounding_does_not_choose_the_way_off_an_unstable_start(fates):
    cell = fates({"x": "v", "v": "-sin(x) - v"}, ["pi", 0])
    assert words(cell.reason) == "on_saddle"
    assert_allclose([cell.final, cell["mean"]], [[np.pi, 0]] * 2)


def test_only_a_species_is_absent_for_being_zero(fates):
    """Lorenz's z axis leads to the origin, which is a saddle for rho > 1."""
    lorenz = {"equations": LORENZ, "parameters": {"sigma": 10, "beta": 2}}
    cells = fates(lorenz, [0, 0, 1], {"rho": [0.5, 28]})
    assert words(cells.regime) == ["equilibrium", "undecided"]
    assert words(cells.reason)[1] == "on_saddle"
    cell = fates(populations(x="x*(1 - x - y)", y="y*(x - 0.5)"), [1, 0])
    assert (words(cell.regime), cell.extinct.values.tolist()) == ("equilibrium", [False, True])


def test_a_line_of_equilibria_attracts_however_slow_beside_its_fastest_rate(fates):
    """Without c, the sum of a and b is conserved. They even out at the rate 2."""
    model = populations(a="b - a + c*a", b="a - b", c="-k*c")
    cells = fates(model, [3, 1, 1e-3], {"k": [1e9]})
    assert words(cells.regime) == ["equilibrium"]
    assert_allclose(cells["mean"], [[2, 2, 0]], rtol=1e-6)


def test_a_rest_waits_for_a_pulse_however_late(fates):
    """The cull leaves exp(-3) of the population, which is below its Allee threshold."""
    model = populations(x="0.1*x*(x/0.3 - 1)*(1 - x) - 3*x*exp(-((t - t0)/0.02)^2)/(0.02*sqrt(pi))")
    cells = fates(model, [1], {"t0": [30, 1530, 1950, 1e6, 1e9]})
    assert words(cells.regime) == ["equilibrium"] * 5
    assert cells.extinct.all()


@pytest.mark.parametrize(
    ("rate", "start", "end"),
    [
        ("-x*(1 + sin(t)/2)", 1, 0),
        ("(1 + sin(t)/2)*x*(1 - x/3)", 1, 3),
        ("t^4*exp(-t) - x", 0, 0),
        ("x*(1 - x) + exp(-(t - 5000)^2)/1000", 0, 1),  # an absent species is brought in
    ],
)
def test_a_rest_that_lasts_though_t_matters(fates, rate, start, end):
    cell = fates(populations(x=rate), [start])
    assert (words(cell.regime), bool(cell.extinct)) == ("equilibrium", end == 0)
    assert_allclose(cell["mean"], end, rtol=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        populations(x="x*(t/1e12 - 1 - x)"),
        populations(x="1 - x") | {"events": {"cull": {"when": "x > 2 - t/1e9", "set": {"x": 0}}}},
    ],
)
def test_a_rest_that_time_will_end_is_none(fates, model):
    assert words(fates(model, [1], t_end=100).reason) == "depends_on_time"


@pytest.mark.parametrize(("dip", "end"), [(0.4, 0), (0.998, 0.995)])
def test_a_cell_is_decided_ahead_only_if_nothing_lies_between(fates, dip, end):
    """The narrow dip in the speed makes two more equilibria."""
    model = {"x": f"({end} - x)*(1 - a*exp(-((x - {dip})/0.0001)^2))/1e6"}
    cells = fates(model, [1], {"a": [0, 2]}, t_end=10)
    assert words(cells.regime) == ["equilibrium", "undecided"]
    assert_allclose(cells["mean"][0], end)


@pytest.mark.parametrize("t_end", [None, 1000])
def test_a_slow_drift_ends_at_its_first_zero(fates, t_end):
    cells = fates(populations(x="-x*((x - 0.5)^2 + e)"), [1], {"e": [-1e-8, 0, 1e-8]}, t_end=t_end)
    assert words(cells.regime) == ["equilibrium"] * 2 + ["undecided" if t_end else "equilibrium"]
    assert_allclose(cells["mean"][:2, 0], [0.5001, 0.5], rtol=1e-7)
    assert cells.extinct[:, 0].values.tolist() == [False, False, not t_end]


def test_the_drift_is_taken_on_the_centre_manifold(fates):
    """There y = x^2, and so x' = (a - 1) x^3."""
    cells = fates({"x": "x*(a*x^2 - y)", "y": "x^2 - y"}, [0.3, 0.2], {"a": [0, 0.8, 1.2]})
    assert words(cells.regime) == ["equilibrium", "equilibrium", "diverged"]
    assert not cells["mean"][:2].any()


def test_what_stops_with_the_slow_variable_is_not_taken_to_rest_beside_it(fates):
    """The susceptibles fall only while there are infected, and are never used up."""
    model = populations(S="-b*S*I", I="b*S*I - I/10")
    cells = fates(model, [0.99, 0.01], {"b": [0.03, 0.3, 1, 10]}, t_end=100)
    assert not cells.extinct[:, 0].any()


def test_a_population_that_fades_may_come_to_rest_far_down(fates):
    cells = fates(populations(x="x*(e - x)"), [1], {"e": [1e-40, 1e-12, 0]})
    assert_allclose(cells["mean"][:, 0], cells.e, rtol=1e-7)


def test_a_rate_that_only_rounding_ends_is_no_rest(fates):
    assert words(fates({"x": "1 - erf(x)"}, [0]).regime) == "undecided"


@pytest.mark.parametrize(
    "study",
    [
        # Rosenzweig and MacArthur's model, on and beside its two bifurcations.
        populations(N="N*(1 - N/K) - N*P/(1 + N)", P="N*P/(1 + N) - P/2")
        | {"initial": {"N": 0.8, "P": 0.5}, "sweep": {"K": [0.5, 1, 1.001, 2, 2.999, 3.001, 6]}},
        populations(x="x*(1 - x) - h")
        | {"initial": {"x": 1}, "sweep": {"h": [0, 0.1, 0.25 - 1e-10, 0.25, 0.25 + 1e-10]}},
    ],
)
def test_triggers_and_the_order_of_the_detectors_change_no_verdict(study):
    counts = triggers.changes(study, shuffles=2)
    assert {"rest._STRIDE x 10", "the order of the detectors"} <= set(counts)
    assert not +counts


def test_a_slow_supply_that_fast_fluxes_hide_is_no_line_of_equilibria(fates):
    """a + b grows by 1 in each unit of time, for ever."""
    cell = fates(populations(a="1 - 1e3*a + 1e3*b", b="1e3*a - 1e3*b"), [1, 1])
    assert words(cell.regime) != "equilibrium"


def test_a_dominant_allele_is_fixed_from_however_near(run):
    """p = 1 is invariant, and the rate is positive below it."""
    study = {"equations": {"p": "0.01*p*(1 - p)^2"}, "integrate": {}}
    cells = run(study | {"sweep": {"p": [1 - 10.0**-k for k in range(1, 15)]}})
    assert words(cells.regime) == ["equilibrium"] * 14
    np.testing.assert_allclose(cells["mean"], 1, 1e-7)
