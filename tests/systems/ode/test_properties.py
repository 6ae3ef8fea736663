"""What must hold of the verdicts on any model. The models are drawn at random, from fixed seeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from benchmarks.families import FAMILIES, drawn
from sweep.dynamics.options import Options
from sweep.dynamics.settle import detect, settle
from sweep.flags import Regime
from sweep.systems.kinds import system_of
from sweep.systems.ode.detectors import endings
from sweep.systems.ode.evolution import Integration
from tests.support import HOPF, dop853, in_units, populations

# Here scipy would step over a pulse, and a frequency's upper end does not scale with its unit.
SCALABLE = [family for family in FAMILIES if family not in ("pulses", "frequencies")]
DRAWN = [(family, seed) for family in SCALABLE for seed in range(100, 104)]
UNITS = 6  # cells of each model; the first keeps its own units


@pytest.fixture(autouse=True)
def _as_in_a_task():
    with np.errstate(all="ignore"):
        yield


def with_units(study, order):
    """The model with a parameter for the unit of time, and one for that of each variable."""
    names = list(study["equations"])

    study = in_units(study, "pace", [f"unit_{name}" for name in names])
    equations = {names[i]: study["equations"][names[i]] for i in order}
    parameters = dict.fromkeys(["pace", *(f"unit_{name}" for name in names)], 1)
    return sweep.Study(study | {"equations": equations, "parameters": parameters})


def settled(study, order, pace, units):
    """The results in the model's own units and order, and what they came from."""
    names, scaled = list(study["equations"]), with_units(study, order)
    values = {"pace": pace} | {f"unit_{name}": units[:, i] for i, name in enumerate(names)}
    p = np.column_stack([values[name] for name in scaled.model.parameters])
    x = (units * list(study["initial"].values()))[:, order]
    evolution = system_of(scaled.model).evolution(Options(), dense=True)
    raw = settle(evolution, x, p)
    results = {name: raw[name] for name in ("regime", "reason")} | {"period": raw["period"] * pace}
    for name in ("minimum", "maximum", "mean", "final"):
        results[name] = raw[name][:, np.argsort(order)] / units
    return results | {"extinct": raw["extinct"][:, np.argsort(order)]}, (evolution, raw, p)


@pytest.mark.parametrize(("family", "seed"), DRAWN)
def test_a_verdict_is_the_models_own_and_does_not_contradict_itself(family, seed):
    study, random = drawn(family, seed), np.random.default_rng(seed)
    n = len(study["equations"])
    pace, units = 10 ** random.uniform(-9, 9, UNITS), 10 ** random.uniform(-9, 9, (UNITS, n))
    pace[0] = units[0] = 1
    cells, (evolution, raw, p) = settled(study, np.arange(n), pace, units)
    regime = Regime(cells["regime"][0])
    assert regime not in (Regime.UNDECIDED, Regime.FAILED)

    # Neither units nor the order of the variables matter; the other cells do not even round.
    shuffled = settled(study, np.roll(np.arange(n), 1), pace[:1], units[:1])[0]
    for other in (cells, shuffled):
        assert (other["regime"] == regime).all()
        assert (other["extinct"] == cells["extinct"][0]).all()
        if regime <= Regime.PERIODIC:
            assert_allclose(other["period"], cells["period"][0], rtol=1e-5)
            assert_allclose(other["mean"] - cells["mean"][0], 0, atol=1e-5 * cells["maximum"].max())
    alone = settled(study, np.arange(n), pace[3:4], units[3:4])[0]
    for name, values in alone.items():
        assert_array_equal(values[0], cells[name][3])

    low, high, mean, final = (cells[name] for name in ("minimum", "maximum", "mean", "final"))
    assert not ((low > mean) | (mean > high) | (low > high)).any()
    slack = 1e-5 * np.nanmax(np.abs([low, high, final])) + 1e-6 * np.abs(
        list(study["initial"].values())
    )
    assert not ((final < low - slack) | (final > high + slack)).any()
    assert (np.abs(final[cells["extinct"]]) < 1e-3).all()
    assert not high[cells["extinct"]].any() or regime == Regime.COLLAPSED
    assert (
        regime not in (Regime.CHAOTIC, Regime.QUASIPERIODIC) or n > 2 or "forcing_period" in study
    )

    if regime == Regime.PERIODIC:
        spectra = evolution.exponents(raw, p) / pace[:, None]
        assert_allclose(
            spectra.sum(axis=1), mean_divergence(evolution.steady, raw, p), rtol=1e-4, atol=1e-6
        )
        assert (spectra < 1e-4).all()
        assert "forcing_period" in study or (np.abs(spectra[:, 0]) < 1e-4).all()


def mean_divergence(flow, raw, p):
    """Over one period of the first cell, by scipy."""
    start, now = np.where(raw["extinct"][0], 0.0, raw["final"][0]), raw["time"][0]

    def field(t, u):
        point = now + t, u[None, :-1], p[:1]
        return [*flow.field(*point)[0], np.trace(flow.jacobian(*point)[0])]

    orbit = dop853(
        field, [*start, 0], raw["period"][0], rtol=1e-8, atol=[1e-100] * len(start) + [1e-8]
    )
    return orbit.y[-1, -1] / raw["period"][0]


# May and Leonard's model, with a harvest. Its fates, by a, b and h:
MIXED = populations(
    x="x*(1 - x - a*y - b*z) - h", y="y*(1 - b*x - y - a*z)", z="z*(1 - a*x - b*y - z)"
)
FATES = {
    (0.5, 0.5, 0): Regime.EQUILIBRIUM,
    (0.8, 1.3, 0): Regime.HETEROCLINIC,
    (0.8, 1.1999, 0): Regime.EQUILIBRIUM,  # a slow spiral
    (0.8, 1.2, 0): Regime.PERIODIC,
    (-2, -2, 0): Regime.DIVERGED,
    (0.5, 0.5, 1): Regime.COLLAPSED,
    (0.5, np.nan, 0): Regime.FAILED,
    (2, 2, 0): Regime.EQUILIBRIUM,
}


@pytest.fixture(scope="module")
def mixed():
    study = MIXED | {"parameters": dict.fromkeys("abh", 0), "initial": dict.fromkeys("xyz", 1)}
    return system_of(sweep.Study(study).model).evolution(Options(), dense=True)


def starts(p):
    return np.tile([0.6, 0.3, 0.1], (len(p), 1)), p


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 50])
def test_any_group_of_mixed_fates_is_settled(mixed, count):
    for seed in range(4):
        chosen = np.random.default_rng([count, seed]).integers(len(FATES), size=count)
        results = settle(mixed, *starts(np.array(list(FATES), float)[chosen]))
        assert_array_equal(results["regime"], np.array(list(FATES.values()))[chosen])


BROKEN = (lambda batch: np.ones(len(batch), bool)), endings.broken
UNFINISHED = (lambda batch: batch.last), endings.unfinished


@pytest.mark.parametrize("detector", [BROKEN, *Integration.detectors, UNFINISHED])
def test_a_detector_says_the_same_of_a_cell_in_any_group(mixed, detector):
    batch = mixed.start(*starts(np.array(list(FATES), float)))
    for _ in range(6):
        batch.watch_for_saddles()
        batch.run_round()
    batch.thorough[:] = batch.last[:] = True

    def said(cells):
        group, regimes = batch[cells], np.zeros(len(cells), int)
        group.index = np.arange(len(cells))
        for verdict in detect(group, [detector])[0]:
            regimes[verdict.batch.index] = verdict.regime
        return regimes

    whole, random = said(np.arange(len(batch))), np.random.default_rng(0)
    for count in (0, 1, 3, 3, 40):
        cells = random.integers(len(batch), size=count)
        assert_array_equal(said(cells), whole[cells])


def test_a_small_turn_around_a_weak_focus_is_no_neutral_orbit_in_any_order():
    """r' = -r^3 takes 6e-10 off this radius in a turn, which one lap cannot see."""
    start = {"initial": {"x": 1e-5, "y": 0}}
    study = sweep.Study({"equations": HOPF, "parameters": {"mu": 0, "s": -1}} | start)
    evolution = system_of(study.model).evolution(Options(), dense=True)
    x, p = map(study.grid.cells, (study.model.names, study.model.parameters))
    results = settle(evolution, x, p, evolution.detectors[::-1])
    assert results["regime"] == Regime.EQUILIBRIUM
