"""The ratio-dependent and Allee models. Cycles: AUTO-07p at 1e-11, checked with DOP853."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sweep
from tests.support import ALLEE, FLAGSHIP, ratio_dependent_equilibrium, words

MAP = {
    k: v
    for k, v in sweep.Study(FLAGSHIP).to_dict().items()
    if k not in ("equilibria", "continuation")
}


@pytest.fixture(scope="module")
def flagship(run):
    return run(MAP).to_dataset()


def test_the_three_regimes_at_alpha_2(flagship):
    line = flagship.sel(alpha=2.0)
    dead, cycling, resting = (
        line.sel(delta=slice(*ends)) for ends in ((0, 0.0018), (0.002, 0.0186), (0.0188, 1))
    )
    assert set(words(dead.regime)) == {"equilibrium"}
    assert dead.extinct.all()
    assert set(words(cycling.regime)) == {"periodic"}
    assert set(words(resting.regime)) == {"equilibrium"}
    assert not cycling.extinct.any()
    assert not resting.extinct.any()


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        (0.005, [39.865764, 0.03194375, 0.75055226]),
        (0.011, [32.788989, 0.08617697, 0.57759029]),
        (0.015, [30.273134, 0.13913208, 0.46590491]),
    ],
)
def test_periods_and_extremes(flagship, delta, expected):
    cell = flagship.sel(alpha=2.0, delta=delta, variable="x")
    assert_allclose([cell.period, cell.minimum, cell.maximum], expected, rtol=1e-6)


def test_no_cell_contradicts_the_hopf_condition(flagship):
    x, y, trace = ratio_dependent_equilibrium(*xr.broadcast(flagship.delta, flagship.alpha))
    regime = np.array(words(flagship.regime))
    coexist = (regime == "equilibrium") & ~flagship.extinct.any("variable").values
    assert (trace.values[coexist] < 0).all()
    assert (trace.values[regime == "periodic"] > 0).all()
    assert_allclose(flagship["mean"].values[coexist], np.stack([x, y], -1)[coexist], rtol=1e-10)
    assert set(regime.ravel()) == {"equilibrium", "periodic"}


def test_every_cell_has_an_error_estimate_and_most_stop_early(flagship):
    assert ((flagship.error > 0) & (flagship.error <= 1e-6)).all()
    assert (flagship.time < 50_000).mean() > 0.9


def test_the_printed_start_dies_out(run):
    cells = run(MAP, "alpha=2", "y=0.3", "delta=[0.011, 0.0186, 0.026]")
    assert cells.extinct.all()
    assert np.isfinite(cells.final).all()


def test_the_basin_boundary_and_the_axes(run):
    # The boundary at x = 0.3 is y = 0.227538 (DOP853). Just inside it, both dip deep and recover.
    cells = run(MAP, "alpha=2", "delta=0.026", "x=[0, 0.3]", "y=[0, 0.227537, 0.227539]")
    assert np.all(np.array(words(cells.regime)) == "equilibrium")
    expected = [[[0, 0], [0, 0], [0, 0]], [[1, 0], [0.28455285, 0.15848513], [0, 0]]]
    assert_allclose(cells["mean"], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("values", "end"),
    [
        ([0.8, 30, 2, 0.6, 0.8, 0.3, 0.2], [0, 0]),
        ([0.8, 20, 0.3, 1, 0.5, 0.5, 0.5], [20, 0]),
        ([0.3, 30, 0.02, 0.6, 0.36, 0.3, 0.2], [18.75, 3.511875]),
    ],
)
def test_allee_simulations(run, values, end):
    parameters = dict(zip(["r", "K", "L", "a", "c", "m", "eta"], values, strict=True))
    cell = run({"model": ALLEE, "parameters": parameters, "integrate": {}})
    assert words(cell.regime) == "equilibrium"
    assert_allclose(cell.final, end, rtol=1e-6, atol=1e-7)
    assert cell.extinct.values.tolist() == [value == 0 for value in end]


def test_a_cycle_beside_a_loop_of_saddles_is_no_loop(run):
    # The cycle ends in the loop at eta = 0.194373746 (AUTO-07p).
    eta = [0.19437, 0.194374, 0.19438, 0.1944, 0.1947]
    cells = run({"model": ALLEE, "sweep": {"eta": eta}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] + ["periodic"] * 4


@pytest.mark.parametrize("options", [{}, {"dt": 5.0}], ids=["no dt", "unstable dt"])
def test_allee_cycles_dip_and_recover(run, options):
    cells = run({"model": ALLEE, "sweep": {"eta": [0.1955, 0.195, 0.1945]}, "integrate": options})
    assert_allclose(cells.period, [9.4470460284, 81.060120828, 573.59866767], rtol=1e-6)
    assert_allclose(cells.minimum[:, 1], [2.84656495, 4.75029649e-05, 1.70659459e-39], rtol=1e-5)
    assert not cells.extinct.any()
