"""Dips, dying species and heteroclinic loops. Values are closed forms, or scipy in logarithms."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.dynamics.settle import settle
from sweep.flags import Reason, Regime
from sweep.systems.kinds import system_of
from tests.support import dop853, populations, words

SLOW = populations(N="N*(1 - N/K) - N*P/(1 + N)", P="eps*(N*P/(1 + N) - P/2)")
SEIR = {"S": "mu - b*S*I - mu*S", "E": "b*S*I - (mu + 36)*E", "I": "36*E - (mu + 100)*I"}


def test_a_cycle_may_dip_to_any_depth(run):
    # Periods: scipy's LSODA on the logarithms, rtol 1e-10. The prey falls below 1e-3000.
    study = SLOW | {"parameters": {"eps": 1e-4}, "initial": {"N": 0.8, "P": 0.5}}
    tables = {"sweep": {"K": [4.5, 6]}, "integrate": {}, "orbit_diagram": {"points": 2}}
    results = run(study | tables | {"trajectories": {"t_end": 2e5}})
    assert_allclose(results.period, [66340.585, 84009.107], rtol=1e-7)
    assert not results.extinct.any()
    assert_allclose(
        results["orbit_diagram"].state[:, :, 0].T, [results.maximum[:, 0]] * 2, rtol=1e-5
    )
    assert words(results["trajectories"].ending) == ["complete"] * 2
    assert (results["trajectories"].state[:, 1000:, 0].max("t") > 4).all()


@pytest.mark.parametrize("t_end", [None, 1e5])
def test_the_spectrum_of_a_cycle_that_crawls_past_two_saddles(run, t_end):
    # The mean divergence over a period, by scipy's DOP853 in logarithms at rtol 1e-10.
    model = populations(N="0.8*N*(1 - N/15) - 2.5*N*P/(N + 1)", P="1.25*N*P/(N + 1) - 0.4*P")
    options = {"spectrum": True, "t_end": t_end}
    cell = run(model | {"initial": {"N": 0.5, "P": 0.5}, "integrate": options})
    assert_allclose(cell.lyapunov_spectrum, [0, -0.186699], atol=2e-6)


def test_the_spectrum_in_logarithms(run):
    study = SLOW | {"parameters": {"eps": 0.002, "K": 6}, "initial": {"N": 0.8, "P": 0.5}}
    cell = run(study | {"integrate": {"spectrum": True}})
    assert 0 < cell.minimum[0] < 1e-100

    def field(t, u):
        n, p = np.exp(u[:2])
        return [
            1 - n / 6 - p / (1 + n),
            0.002 * (n / (1 + n) - 0.5),
            n * (p / (1 + n) ** 2 - 1 / 6),
        ]

    period = float(cell.period)
    contraction = np.diff(
        dop853(field, [0, 0, 0], 3 * period, t_eval=[2 * period, 3 * period], rtol=1e-8).y[2]
    )
    assert_allclose(cell.lyapunov_spectrum, [0, contraction[0] / period], atol=1e-5)


def test_a_disease_dies_out_under_seasonal_forcing(run):
    # Even at the seasonal peak R0 < 1.
    study = populations(**SEIR) | {
        "definitions": {"b": "b0*(1 + 0.1*cos(2*pi*t))"},
        "forcing_period": 1,
        "parameters": {"mu": 0.02},
        "initial": {"S": 0.06, "E": 1e-3, "I": 1e-3},
    }
    cells = run(study | {"sweep": {"b0": [20, 80]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 2
    assert_allclose(cells["mean"], [[1, 0, 0]] * 2)
    assert cells.extinct.values.tolist() == [[False, True, True]] * 2


@pytest.mark.parametrize("declared", [True, False])
def test_an_epidemic_returns_from_a_deep_trough(run, declared):
    study = (populations(**SEIR) if declared else {"equations": SEIR}) | {
        "parameters": {"mu": 0.002, "b": 1000},
        "initial": {"S": 0.5, "E": 1e-3, "I": 1e-3},
    }
    series = run(study | {"trajectories": {"t_end": 100}})["trajectories"]

    def field(t, u):
        s, ratio = u[0], np.exp(np.clip(u[2] - u[1], -50, 50))
        infected = np.exp(min(u[2], 0))
        return [
            0.002 * (1 - s) - 1000 * s * infected,
            1000 * s * ratio - 36.002,
            36 / ratio - 100.002,
        ]

    exact = dop853(field, [0.5, *np.log([1e-3] * 2)], 100, t_eval=series.t, rtol=1e-10).y[2]
    assert exact.min() < -750  # below the range of floats
    assert_allclose(series.state[:, 2], np.exp(exact), rtol=1e-3, atol=1e-300)


def test_several_species_fade_together_beside_a_conserved_total(run):
    model = populations(S="R/20 - b*S*I", I="b*S*I - I/10", R="I/10 - R/20")
    start = {"initial": {"S": 0.99, "I": 0.01, "R": 0}}
    cells = run(model | start | {"sweep": {"b": [0.03, 0.05, 0.07]}, "integrate": {}})
    assert_allclose(cells["mean"], [[1, 0, 0]] * 3)


def test_decay_exactly_at_a_threshold(run):
    # At K = 1 the predator's growth rate at (K, 0) is zero, and it fades as 1/t.
    study = SLOW | {"parameters": {"eps": 1}, "initial": {"N": 0.8, "P": 0.5}}
    cells = run(study | {"sweep": {"K": [1 - 1e-9, 1, 1 + 1e-5]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 3
    assert cells.extinct[:, 1].values.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("rates", "start", "end"),
    [
        ({"p": "p*q^2", "q": "-p*q^2"}, [0.1, 0.9], [1, 0]),  # a recessive allele is purged
        ({"A": "-A*B", "B": "-A*B", "C": "A*B"}, [1, 1, 0], [0, 0, 1]),  # in equal amounts
        ({"y": "x^2 - y", "x": "-x^2"}, [1, 1], [0, 0]),  # what follows falls faster
    ],
)
def test_what_fades_as_a_power_of_time_is_found_among_its_partners(run, rates, start, end):
    cell = run(
        {"equations": rates, "initial": dict(zip(rates, start, strict=True)), "integrate": {}}
    )
    assert cell.regime == Regime.EQUILIBRIUM
    assert_allclose(cell["mean"], end, atol=1e-12)


def test_a_supply_that_is_switched_on_in_a_deep_dip(run):
    study = populations(x="heaviside(t - 2000) - x") | {"initial": {"x": 1}}
    series = run(study | {"trajectories": {"t_end": 2002, "points": 1002}})["trajectories"]
    assert_allclose(series.state[[100, -1], 0], [np.exp(-200), 1 - np.exp(-2)], rtol=1e-5)


def may_leonard(count):
    names = [f"x{i}" for i in range(count)]
    rates = {
        x: f"{x}*(1 - {x} - a*{names[i - 1]} - "
        + " - ".join(f"b*{y}" for y in names if y not in (x, names[i - 1]))
        + ")"
        for i, x in enumerate(names)
    }
    return populations(**rates) | {"initial": {x: 0.6 / (i + 1) for i, x in enumerate(names)}}


def test_may_leonard_has_a_loop_just_where_theory_says(run):
    # For a < 1 < b it attracts if a + b > 2 (May and Leonard 1975).
    grid = {"a": [0.5, 0.8], "b": [1.1, 1.19, 1.21, 1.3, 1.6, 8]}
    cells = run(may_leonard(3) | {"sweep": grid, "integrate": {}})
    loop = (cells.a + cells.b > 2).values
    assert words(cells.regime) == np.where(loop, "heteroclinic", "equilibrium").tolist()
    assert not cells.extinct.any()
    assert_allclose([cells.minimum.values[loop], cells.maximum.values[loop] - 1], 0, atol=1e-9)
    assert cells.period.isnull().all()


def test_a_species_may_die_out_beside_a_loop(run):
    study = may_leonard(3)
    study = populations(**study["equations"], w="w*(0.2 - x0 - x1 - x2)") | {
        "initial": study["initial"] | {"w": 0.1}
    }
    cell = run(study | {"parameters": {"a": 0.8, "b": 1.3}, "integrate": {}})
    assert words(cell.regime) == "heteroclinic"
    assert cell.extinct.values.tolist() == [False, False, False, True]


def test_the_least_immigration_makes_a_cycle_of_a_loop(run):
    study = may_leonard(3)
    study["equations"] = {x: f"{rate} + m" for x, rate in study["equations"].items()}
    study |= {"parameters": {"a": 0.8, "b": 1.3}, "sweep": {"m": [0, 1e-60, 1e-8]}, "integrate": {}}
    assert words(run(study).regime) == ["heteroclinic", "periodic", "periodic"]


def test_a_population_too_deep_for_its_logarithm_is_not_extinct_where_it_could_invade():
    study = sweep.Study(
        populations(x="x*(1 - x)", y="y*(x - d)")
        | {"parameters": {"d": 1}, "initial": {"x": 1, "y": 1}, "integrate": {"method": "stiff"}}
    )
    evolution = system_of(study.model).evolution(study.tables.integrate.stepping())
    x, p = np.ones((2, 2)), np.array([[0.5], [2.0]])
    with np.errstate(all="ignore"):
        batch = evolution.start(x, p)
        batch.signs[:, 1], batch.coordinates[:, 1] = 1.0, -1e100
        with mock.patch.object(type(evolution), "start", return_value=batch):
            results = settle(evolution, x, p)
    assert results["regime"].tolist() == [Regime.UNDECIDED, Regime.EQUILIBRIUM]
    assert results["reason"][0] == Reason.ON_SADDLE
    assert results["extinct"].tolist() == [[False, False], [False, True]]


GAME = {"fx": "z - a*y", "fy": "x - a*z", "fz": "y - a*x", "phi": "x*fx + y*fy + z*fz"}
LOOPS = {
    # Rock, paper, scissors: x y z falls monotonically if a > 1 (Hofbauer and Sigmund 1998).
    "replicator": populations(x="x*(fx - phi)", y="y*(fy - phi)", z="z*(fz - phi)")
    | {"definitions": GAME, "initial": {"x": 0.5, "y": 0.3, "z": 0.2}},
    "with a variable removed": populations(x="x*(fx - phi)", y="y*(fy - phi)")
    | {"definitions": GAME | {"z": "1 - x - y"}, "initial": {"x": 0.5, "y": 0.3}},
    # In each of the others, an energy H that is 0 on the loop has H' in proportion to (1 - a) H.
    "square": {
        "equations": {"x": "(1 - x^2)*(y + (a - 1)*x)", "y": "(1 - y^2)*(-x + (a - 1)*y)"},
        "initial": {"x": 0.5, "y": 0},
    },
    "eye": {
        "equations": {"x": "v", "v": "x^3 - x + (a - 1)*4*v*(1/4 - v^2/2 - x^2/2 + x^4/4)"},
        "initial": {"x": 0.5, "v": 0},
    },
}


@pytest.mark.parametrize("name", list(LOOPS)[:3])
def test_loops_of_other_kinds(run, name):
    cells = run(LOOPS[name] | {"sweep": {"a": [0.9, 1.05, 1.25, 1.6]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] + ["heteroclinic"] * 3
    assert not cells.extinct.any()
    assert_allclose(cells.maximum[1:], 1, atol=1e-4)


def test_a_loop_of_saddles_that_are_as_quick_to_leave_as_to_reach(run):
    cells = run(LOOPS["eye"] | {"sweep": {"a": [0.9, 1.05, 1.25]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] + ["heteroclinic"] * 2
    assert_allclose(cells.maximum[1:], [[1, 0.5**0.5]] * 2, atol=1e-4)
