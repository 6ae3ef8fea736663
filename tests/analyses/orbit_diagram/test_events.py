import numpy as np
from numpy.testing import assert_allclose

from tests.support import DUFFING, HOPF, ROSSLER, summary

CIRCLE = {
    "equations": HOPF,
    "parameters": {"s": -1},
    "initial": {"x": 1, "y": 0},
    "sweep": {"mu": [-1, 0.25]},
}


def distinct(states):
    return (np.diff(np.sort(states, axis=-1), axis=-1) > 1e-3).sum(axis=-1) + 1


def test_maxima_and_crossings_are_interpolated(run):
    maxima = run(CIRCLE | {"orbit_diagram": {}})["orbit_diagram"].state
    assert_allclose(maxima[1], [[0.5, 0]] * 128, atol=1e-4)
    assert maxima[0, :, 0].count() == 1  # an equilibrium
    crossings = run(CIRCLE | {"orbit_diagram": {"variable": "y", "crossing": 0.3}})[
        "orbit_diagram"
    ].state
    assert_allclose(crossings[1], [[0.4, 0.3]] * 128, atol=1e-6)


def test_loop_counts(run):
    study = {
        "equations": ROSSLER,
        "initial": {"x": 1, "y": 1, "z": 1},
        "sweep": {"c": [2.5, 3.5, 4.0]},
    }
    states = run(study | {"orbit_diagram": {}})["orbit_diagram"].state
    assert distinct(states.values[..., 0]).tolist() == [1, 2, 4]  # Sprott


def test_a_strobe_shows_subharmonics(run):
    study = DUFFING | {"initial": {"v": 0.02}, "sweep": {"x": [1.05, -0.67, -0.46]}}
    states = run(study | {"orbit_diagram": {"strobe": True}})["orbit_diagram"].state
    assert distinct(states.values[..., 0]).tolist() == [1, 2, 3]


def test_peaks_and_multiples_of_the_forcing_are_counted(run):
    # Rössler's first two doublings are at c = 2.83 and 3.84, the third at 4.12.
    start = {"initial": dict.fromkeys(ROSSLER, 1), "integrate": {}}
    results = run({"equations": ROSSLER, "sweep": {"c": [2.5, 3.5, 4]}} | start)
    assert results.peaks.values.tolist() == [1, 2, 4]
    assert "4 peaks" in summary(results)
    # Mathieu's equation resonates at half the frequency of its forcing.
    swing = {"x": "v", "v": "-0.1*v - (1 + 0.5*cos(2*t))*x - x^3"}
    forced = {"equations": swing, "initial": {"x": 1, "v": 0}, "forcing_period": "pi"}
    assert run(forced | {"integrate": {}}).multiple == 2
