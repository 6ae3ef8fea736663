import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import LORENZ, ROSSLER, populations, summary, words

START = {"initial": {"x": 1, "y": 1, "z": 1}}


def test_the_lorenz_spectrum(run):
    study = {
        "equations": LORENZ,
        "parameters": {"sigma": 10, "beta": "8/3"},
        "sweep": {"rho": [0.5, 28, 160]},
    }
    cells = run(study | START | {"integrate": {"spectrum": True}})
    assert words(cells.regime) == ["equilibrium", "chaotic", "periodic"]
    assert cells.lyapunov_exponent.isnull().values.tolist() == [True, False, True]
    assert_allclose(cells.lyapunov_spectrum[1], [0.906, 0, -14.572], atol=0.01)  # Sprott
    assert_allclose(cells.lyapunov_spectrum.sum("mode"), -41 / 3, rtol=1e-5)
    assert_allclose(cells.lyapunov_spectrum[2, 0], 0, atol=0.01)


def test_rossler_chaos_and_a_slow_period_doubling(run):
    cells = run(
        {"equations": ROSSLER, "sweep": {"c": [5.7, 2.8324]}, "integrate": {"t_end": 1e4}} | START
    )
    assert words(cells.regime) == ["chaotic", "undecided"]
    assert_allclose(cells.lyapunov_exponent[0], 0.071, atol=0.004)  # Sprott


def test_a_doubled_cycle_is_not_taken_for_its_unstable_parent(run):
    """The periods are heyoka's, at t = 1e5."""
    study = {"equations": ROSSLER, "sweep": {"c": [4.19, 4.32, 4.715, 5.48]}, "integrate": {}}
    assert_allclose(run(study | START).period, [92.866106, 232.460049, 58.217651, 69.909449], 1e-6)


def test_coupled_phases_lock_when_the_coupling_exceeds_half_the_detuning(run):
    study = {
        "equations": {"a": "1 + k*sin(b - a)", "b": "sqrt(2) + k*sin(a - b)"},
        "variables": {name: {"wrap": "2*pi"} for name in "ab"},
        "initial": {"a": 0, "b": 0},
    }
    cells = run(study | {"sweep": {"k": [0, 0.1, 0.3]}, "integrate": {}})
    assert words(cells.regime) == ["quasiperiodic", "quasiperiodic", "periodic"]
    assert_allclose(cells.period[2], 4 * np.pi / (1 + 2**0.5), rtol=1e-7)


def test_a_slowly_dying_second_frequency_is_no_torus(run):
    study = {
        "equations": {"x": "mu*x - y", "y": "x + mu*y + cos(sqrt(2)*t)"},
        "forcing_period": "sqrt(2)*pi",
        "initial": {"x": 3, "y": 0},
    }
    cells = run(study | {"sweep": {"mu": [0, -1e-7, -1e-4, -0.1]}, "integrate": {}})
    assert words(cells.regime) == ["quasiperiodic", "undecided", "periodic", "periodic"]


def test_a_short_run_takes_neither_a_spiral_nor_chaos_for_a_torus(run):
    """Goodwin's loop has no tori (Mallet-Paret and Smith 1990); Rossler's is chaotic here."""
    goodwin = {
        "equations": {"x": "1/(1 + z^n) - b*x", "y": "x - b*y", "z": "y - b*z"},
        "initial": {"x": 0.1, "y": 0.2, "z": 2.5},
        "sweep": {"n": [7.5, 8, 8.5], "b": [0.1, 0.2]},
    }
    rossler = {"equations": ROSSLER, "sweep": {"c": [4.4, 4.6, 5, 5.7]}} | START
    for study in (goodwin, rossler):
        cells = run(study | {"integrate": {"t_end": 100}})
        assert "quasiperiodic" not in np.ravel(words(cells.regime))


def test_a_short_run_still_finds_a_torus_that_attracts(run):
    """A circle of radius 1 in (x, y), and a variable that follows the forcing."""
    equations = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x", "z": "cos(w*t) - z"}
    study = {"equations": equations, "parameters": {"w": "sqrt(2)"}, "forcing_period": "2*pi/w"}
    assert words(run(study | START | {"integrate": {"t_end": 60}}).regime) == "quasiperiodic"


def test_long_steps_do_not_carry_an_extreme_beyond_the_attractor(run):
    """Tanabe and Namba's omnivory. By scipy, the orbit from (12.5, 0, 0) peaks at 13.048913."""
    study = populations(
        x="x*(5 - 0.4*x - y - 371/29*z)", y="y*(x - 1 - z)", z="z*(0.32*x + y - 1.2)"
    )
    cell = run(study | START | {"integrate": {}})
    assert words(cell.regime) == "chaotic"
    assert_allclose(cell.maximum[1], 13.048913, rtol=1e-4)


# Lorenz's strange attractor is born at rho = 24.06 (Yorke and Yorke 1979). Below, chaos passes.
NEAR_CRISIS = {"equations": LORENZ, "parameters": {"sigma": 10, "beta": "8/3"}} | START


def test_chaos_is_followed_on_where_runs_beside_it_left(run):
    grid = {"rho": [23.75, 24.3, 23.6], "x": [3, 4, 4.5, 5]}
    cells = run(NEAR_CRISIS | {"sweep": grid, "integrate": {"max_steps": 6_000_000}})
    assert words(cells.regime) == [["equilibrium"] * 4, ["chaotic"] * 4, ["equilibrium"] * 4]
    assert_allclose(cells["mean"][0, :, 2], 22.75)
    assert (cells.chaos_time[1] > 1e5).all()
    assert "In 4 cells, chaos was seen to last for as long as it was followed" in summary(cells)


@pytest.mark.parametrize("options", [{"t_end": 500}, {"max_steps": 600_000}])
def test_chaos_that_is_left_only_beyond_the_run_is_undecided(run, options):
    grid = {"rho": [23.6, 23.8], "x": [3, 3.5, 4, 4.25, 4.5, 4.75, 5, 5.25]}
    cells = run(NEAR_CRISIS | {"sweep": grid, "integrate": options})
    assert "chaotic" not in np.ravel(words(cells.regime))
    assert "transient" in words(cells.reason)[1]
    assert "so it is a transient" in summary(cells)


def test_transient_chaos_has_no_basin(run):
    bounds = {"x": [-20, 20], "y": [-25, 25], "z": [0, 45]}
    study = NEAR_CRISIS | {"variables": {name: {"bounds": ends} for name, ends in bounds.items()}}
    found = run(study | {"sweep": {"rho": [23.8, 24.3]}, "basins": {"samples": 64}})["basins"]
    assert ["chaotic" in kinds for kinds in words(found.kind)] == [False, True]
    assert words(found.undecided_reason) == ["transient", "none"]


def test_twins_that_symmetry_holds_on_an_unstable_cycle_are_not_chaotic(run):
    """Alike from the start, they stay so, and go round the cycle of one Rossler oscillator."""
    first = ROSSLER | {"x": "-y - z + 0.02*(x - u)"}
    second = {"u": "-v - w + 0.02*(u - x)", "v": "u + 0.2*v", "w": "0.2 + w*(u - c)"}
    study = {"equations": first | second, "initial": dict.fromkeys("xyzuvw", 1)}
    cell = run(study | {"parameters": {"c": 2.5}, "integrate": {"t_end": 5000}})
    assert words(cell.regime) == "undecided"


def test_a_conserved_torus_is_not_taken_for_a_long_cycle_beside_it(run):
    """Nose and Hoover's oscillator keeps a smooth measure, so no cycle attracts."""
    study = {"equations": {"x": "y", "y": "y*z - x", "z": "1 - y^2"}, "initial": {"x": 0, "z": 0}}
    cells = run(study | {"sweep": {"y": [1, 3, 5]}, "integrate": {}})
    assert words(cells.regime) == ["quasiperiodic", "quasiperiodic", "chaotic"]


def test_a_lone_cell_is_followed_on_too(run):
    cell = run(NEAR_CRISIS | {"sweep": {"rho": [23.7]}, "integrate": {}})
    assert words(cell.regime) == ["equilibrium"]
