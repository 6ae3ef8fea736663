import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from sweep.plot import gallery
from sweep.results.view import View
from tests.support import RATIO


@pytest.fixture(scope="module")
def cube(run):
    axes = {"delta": [0.026, 0.001, 0.011, 0.005], "alpha": [1.99, 2.0, 2.001], "y": [0.15, 0.3]}
    return run({"title": "$5 or $_", "model": RATIO, "sweep": axes, "integrate": {}})


def test_a_map_names_its_axes_slice_and_outcomes(cube):
    ax = Figure().add_subplot()
    assert sweep.plot.regime_map(cube, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"${\delta}$", r"${\alpha}$")
    assert ax.get_title() == "$y(0)$ = 0.15"
    entries = {text.get_text() for text in ax.get_legend().get_texts()}
    assert entries == {"equilibrium", "cycle", "both extinct"}


def test_the_hopf_map_shows_the_stored_amplitude(cube):
    ax = sweep.plot.hopf_map(cube)
    # Half of 0.57759029 - 0.08617697, from AUTO-07p, at the third δ in ascending order.
    assert ax.images[-1].get_array()[1, 2] == pytest.approx(0.24570666, rel=1e-6)
    plt.close(ax.figure)


def test_the_diagram_shows_both_extremes(cube):
    ax = sweep.plot.min_max_diagram(cube, Figure().add_subplot(), at={"α": 2, "y": 0.15})
    high, low = (line.get_ydata() for line in ax.lines[-2:])
    np.testing.assert_allclose(high, [0, 0.75055226, 0.57759029, 0.28455285], rtol=1e-6)
    np.testing.assert_allclose(low, [0, 0.03194375, 0.08617697, 0.28455285], rtol=1e-6)


def test_a_third_axis_becomes_panels_and_a_title_stays_text(cube):
    page = next(gallery.painters(View(cube))[0](View(cube)))
    assert [ax.get_title() for ax in page.figure.axes] == ["$y(0)$ = 0.15", "$y(0)$ = 0.3"]
    files = gallery.rendered(page)
    assert files["regime_map.png"].startswith(b"\x89PNG")
    assert files["regime_map.pdf"].startswith(b"%PDF")


def test_a_list_over_decades_gets_a_log_axis_unless_it_is_even(run):
    axes = {"a": [0.001, 0.01, 0.1, 0.5], "b": [0.01, 1, 2, 3]}
    results = run({"equations": {"x": "a - b*x"}, "initial": {"x": 1}, "sweep": axes})
    ax = sweep.plot.regime_map(results, Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert ax.get_xlim() == pytest.approx((0.001 / 10**0.5, 0.5 * 5**0.5))


def test_a_wrong_name_gets_advice(cube):
    with pytest.raises(sweep.StudyError, match="Did you mean 'alpha'"):
        sweep.plot.regime_map(cube, Figure().add_subplot(), at={"alpah": 2})


def test_an_even_axis_is_held_where_continuation_holds_it_and_units_come_last(run):
    results = run(
        {
            "equations": {"x": "a - b - x^2"},
            "initial": {"x": 1},
            "variables": {"x": {"label": "biomass (g/L)", "bounds": [-3, 3]}},
            "sweep": {"a": {"from": 0, "to": 4, "points": 6}, "b": [0.5, 1, 2, 3]},
            "integrate": {},
            "continuation": {"ranges": {"a": [0, 4], "b": [0.5, 3]}},
        }
    )
    ax = sweep.plot.min_max_diagram(results)
    (fold,) = (line for line in ax.lines if line.get_label() == "fold")
    assert ax.get_title() == "$b$ = 1"
    assert fold.get_xdata()[0] == pytest.approx(1)
    assert ax.get_ylabel() == "biomass $x$ (g/L)"
