"""Cells that a careless test would misjudge. Values are closed forms, or DOP853 run here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw

from tests.support import DUFFING, HOPF, PENDULUM, ROSSLER, dop853, populations, words


@pytest.fixture
def fates(run):
    def fates(model, initial, sweep=None, **options):
        model = model if "equations" in model else {"equations": model}
        return run(model | {"initial": initial, "sweep": sweep or {}, "integrate": options})

    return fates


@pytest.mark.parametrize("start", [0.5, 1e-5])
def test_slow_spirals_end_where_the_normal_form_says(fates, start):
    mu = np.array([-1e-2, -1e-6, 0, 1e-7, 1e-4, 1e-2])
    cells = fates(HOPF, {"x": start, "y": 0}, {"s": [-1], "mu": mu}).sel(s=-1)
    assert words(cells.regime) == ["equilibrium"] * 3 + ["periodic"] * 3
    assert_allclose(cells.period[3:], 2 * np.pi, rtol=1e-8)
    assert_allclose(cells.maximum[3:, 0], mu[3:] ** 0.5, rtol=1e-4)
    assert_allclose(cells.maximum[-1], 0.1, rtol=1e-6)
    assert_allclose(np.hypot(*cells.final.values.T), np.maximum(mu, 0) ** 0.5, rtol=1e-4, atol=1e-6)


def test_a_slow_spiral_stops_at_the_first_of_several_cycles(fates):
    # r' = -e r (r^2 - 1)(r^2 - 4)(r^2 - 9): stable at r = 1 and 3, with a faster third direction.
    model = {
        "definitions": {"q": "x^2 + y^2", "g": "-e*(q - 1)*(q - 4)*(q - 9)"},
        "equations": {"x": "g*x - y", "y": "g*y + x", "z": "q - z"},
    }
    cells = fates(model, {"y": 0, "z": 0}, {"e": [1e-6], "x": [0.2, 1.9, 2.1, 3.3]}).sel(e=1e-6)
    assert words(cells.regime) == ["periodic"] * 4
    assert_allclose(cells["mean"][:, 2], [1, 1, 9, 9], rtol=1e-4)


def test_a_centre_is_told_from_the_weakest_damping(fates):
    cells = fates(HOPF, {"x": 1, "y": 0}, {"s": [0], "mu": [-1e-8, 0, 1e-8]})
    assert words(cells.regime[0]) == ["equilibrium", "periodic", "undecided"]


def test_a_start_beside_an_unstable_focus_leaves_it_and_one_on_it_is_marked(fates):
    cells = fates(HOPF, {"y": 0}, {"s": [-1], "mu": [0.01], "x": [0, 1e-12]})
    assert words(cells.regime[0, 0]) == ["undecided", "periodic"]
    assert words(cells.reason[0, 0, 0]) == "on_saddle"


def test_an_unstable_cycle_is_not_reported(fates):
    cells = fates(HOPF, {"y": 0}, {"s": [1], "mu": [-0.01], "x": [0.1 - 1e-5, 0.1 + 1e-5]})
    assert words(cells.regime[0, 0]) == ["equilibrium", "diverged"]


def test_a_cycle_must_attract_from_as_far_as_the_cell_is(run):
    """The forced Brusselator. By DOP853 at 1e-12, in periods of the forcing: the first cell ends
    on 72, beside an unstable 36. The second ends on 15, and passes a stable 2 that it never meets.
    """
    study = {
        "equations": {"x": "0.4 + x^2*y - 2.2*x + 0.019*cos(w*t)", "y": "1.2*x - x^2*y"},
        "forcing_period": "2*pi/w",
        "initial": {"x": 0.5, "y": 2.5},
        "sweep": {"w": [0.845, 0.847]},
    }
    for options, laps in (({}, [72, 15]), ({"t_end": 600}, [np.nan, 15])):
        cells = run(study | {"integrate": options})
        assert_allclose(cells.period * cells.w / (2 * np.pi), laps)


def test_sublinear_growth_is_bounded_though_its_steps_shrink(run):
    """x' is at most x^0.9 - x/5. At x = 5^10, y rests where 0.8 y^-0.1 = 0.2 + a x."""
    study = populations(x="x^0.9 - 0.2*x - a*x*y", y="0.8*y^0.9 - 0.2*y - a*x*y")
    study |= {"initial": {"x": 1, "y": 0.5}, "sweep": {"a": [0.05, 1]}}
    cells = run(study | {"integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 2
    assert_allclose(cells["mean"][:, 0], 5**10, rtol=1e-6)
    assert_allclose(cells["mean"][:, 1], (0.8 / (0.2 + cells.a * 5**10)) ** 10, rtol=1e-5)


def test_slow_passages_are_no_equilibria(fates):
    h = np.array([0.1, 0.25 + 1e-12, 0.3])
    cells = fates(populations(x="x*(1 - x) - h"), {"x": 1}, {"h": h})
    assert words(cells.regime) == ["equilibrium", "collapsed", "collapsed"]
    assert_allclose(cells.final[:, 0], [0.5 + np.sqrt(0.15), 0, 0], rtol=1e-7)
    gap = np.sqrt(h[1:] - 0.25)
    assert_allclose(cells.time[1], 2 * np.arctan(0.5 / gap[0]) / gap[0], rtol=1e-3)
    assert_allclose(cells.time[2], 2 * np.arctan(0.5 / gap[1]) / gap[1], rtol=1e-6)
    cell = fates(populations(x="x*(1 - x) - h"), {"x": 1}, {"h": h[1:2]}, t_end=10_000)
    assert (words(cell.regime), words(cell.reason)) == (["undecided"], ["not_settled"])


def test_a_harvest_of_exactly_the_maximum_yield_ends_at_half_the_capacity(fates):
    model = populations(x="r*x*(1 - x/K) - r*K/4")
    cells = fates(model, {"x": 4e5}, {"r": [0.1, 0.3, 1], "K": [1, 10, 50, 100, 4e5]})
    assert np.all(np.array(words(cells.regime)) == "equilibrium")
    assert_allclose(cells["mean"][..., 0] / cells.K, 0.5, rtol=1e-6)


def test_no_orbit_of_a_conservative_model_passes_for_a_spiral(fates):
    grid = {"x": np.linspace(0.3, 2, 18), "y": np.linspace(0.45, 1.45, 11)}
    cells = fates(populations(x="x*(1 - y)", y="0.3*y*(x - 1)"), {}, grid)
    assert np.all(np.array(words(cells.regime)) == "periodic")


def test_a_corner_that_is_unstable_only_at_second_order_is_no_rest(fates):
    cell = fates(populations(x="x*(x - y)", y="-y", z="1 - z"), {"x": 0.5, "y": 100, "z": 0})
    assert words(cell.reason) == "creeping"  # once y is gone, x' = x^2 from x = 1e-44


def test_dips_below_the_range_of_floating_point(fates):
    # Lotka-Volterra conserves x - log x + y - log y. From x = 1000, both dip to 1e-431.
    starts = [2, 100, 1000]
    cells = fates(populations(x="x*(1 - y)", y="y*(x - 1)"), {"y": 1}, {"x": starts})
    assert words(cells.regime) == ["periodic"] * 3
    assert not cells.extinct.any()
    assert_allclose(cells["mean"], 1, rtol=1e-6)
    assert_allclose(cells.minimum[1], -lambertw(-100 * np.exp(-100.0)).real, rtol=1e-4)

    def rising(t, u):
        return u[1]

    rising.direction = 1
    for start, period in zip(starts, cells.period.values, strict=True):
        logs = dop853(
            lambda t, u: [1 - np.exp(min(u[1], 20)), np.exp(min(u[0], 20)) - 1],
            [np.log(start), 0],
            1.2 * period,
            events=rising,
        )
        assert_allclose(period, logs.t_events[0][1], rtol=1e-5)


def test_an_epidemic_ends_on_a_line_of_equilibria(fates):
    rates = np.array([3e-4, 1e-2])
    sir = populations(S="-b*S*I", I="b*S*I - I/10", R="I/10")
    cells = fates(sir, {"S": 999, "I": 1, "R": 0}, {"b": rates})
    assert words(cells.regime) == ["equilibrium"] * 2
    escaped = -lambertw(-9990 * rates * np.exp(-10_000 * rates)).real / (10 * rates)
    assert_allclose(cells["mean"][:, 0], escaped, rtol=1e-4)  # 59, and 4e-41
    assert cells.extinct.values.tolist() == [[False, True, False]] * 2


def test_a_competitor_dies_out_on_a_cycle(fates):
    model = populations(
        x="x*(1 - x/4) - x*(y + z)/(1 + x)", y="y*(x/(1 + x) - 0.5)", z="z*(x/(1 + x) - d)"
    )
    cells = fates(model, {"x": 1, "y": 1, "z": 1}, {"d": [0.4, 0.5, 0.6, 5]})
    assert words(cells.regime) == ["periodic"] * 4
    assert cells.extinct.values.tolist() == [[0, 1, 0], [0, 0, 0], [0, 0, 1], [0, 0, 1]]
    assert_allclose(cells.period[1:], float(cells.period[1]), rtol=1e-6)  # the same planar cycle


def test_extinction_in_finite_time_and_by_a_power_law(fates):
    cells = fates(populations(x="-x^p"), {"x": 1}, {"p": [0.5, 0.9, 1, 3, -1]})
    assert words(cells.regime) == ["equilibrium"] * 4 + ["collapsed"]
    assert cells.extinct.all()
    assert_allclose(cells.time[-1], 0.5, rtol=1e-6)  # x^2 = 1 - 2 t


def test_divergence_and_its_neighbours(fates):
    model, grid = {"x": "a*x^2 + b*x"}, {"a": [1, 0, -1e-15], "b": [1, 1e-3]}
    expected = [["diverged"] * 2, ["diverged"] * 2, ["equilibrium"] * 2]
    assert words(fates(model, {"x": 1}, grid).regime) == expected
    cells = fates(model, {"x": 1}, grid, t_end=10_000)
    expected = [["diverged"] * 2, ["diverged", "undecided"], ["equilibrium", "undecided"]]
    assert words(cells.regime) == expected
    assert_allclose(cells.time[0, 0], np.log(2), rtol=1e-5)
    assert_allclose(cells.final[2, 0], 1e15, rtol=1e-6)


def test_units_do_not_matter(fates):
    brusselator = {"x": "k*(s - 4*x + x^2*y/s^2)", "y": "k*(3*x - x^2*y/s^2)"}
    cells = fates(brusselator, {"x": 0, "y": 0}, {"k": [1e-2, 1e6], "s": [1e-12, 1e12]})
    orbit = dop853(
        lambda t, u: [1 - 4 * u[0] + u[0] ** 2 * u[1], 3 * u[0] - u[0] ** 2 * u[1]],
        [0, 0],
        100,
        events=lambda t, u: u[0] - 1,
    )
    assert_allclose(
        cells.period * cells.k, orbit.t_events[0][-1] - orbit.t_events[0][-3], rtol=1e-7
    )


def test_under_rk4_a_stiff_cell_fails_without_spoiling_the_others(fates):
    model = {"x": "-y", "y": "x", "z": "k*(x - z)"}
    start = {"x": 1, "y": 0, "z": 0}
    cells = fates(model, start, {"k": [1, 1e9, 2]}, max_steps=100_000, method="rk4")
    assert words(cells.regime) == ["periodic", "failed", "periodic"]
    assert words(cells.reason)[1] == "too_many_steps"
    alone = fates(model, start, {"k": [2]}, max_steps=100_000, method="rk4")
    assert (alone.final[0] == cells.final[2]).all()


def test_cycles_of_several_loops_get_their_least_period(fates):
    # Loop counts from Sprott. The first doubling is near c = 2.8324.
    cells = fates(ROSSLER, {"x": 1, "y": 1, "z": 1}, {"c": [2.5, 2.83, 2.835, 3.5, 4.0]})
    assert (cells.period / 5.77).round().values.tolist() == [1, 1, 2, 2, 4]
    for c, loops in ((2.5, 1), (3.5, 2), (4.0, 4)):
        orbit = dop853(
            lambda t, u, c=c: [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)],
            cells.final.sel(c=c).values,
            200,
            events=lambda t, u: u[0],
        )
        crossings = orbit.t_events[0]
        assert_allclose(cells.period.sel(c=c), crossings[-1] - crossings[-1 - 2 * loops], rtol=1e-6)


def test_angles(fates):
    cells = fates(PENDULUM, {"theta": 0}, {"T": [0.5], "w": [0, 5]}).sel(T=0.5)
    assert words(cells.regime) == ["equilibrium", "periodic"]
    assert_allclose(cells.final[0], [np.pi / 6, 0], atol=1e-6)
    assert_allclose([cells.minimum[1, 0], cells.maximum[1, 0]], [-np.pi, np.pi])
    assert_allclose(cells["mean"][1, 1] * cells.period[1], 2 * np.pi, rtol=1e-7)


def test_forced_cycles_are_multiples_of_the_forcing(fates):
    cells = fates(DUFFING, {"v": 0.02}, {"x": [-0.21, 1.05, -0.67, -0.46]})
    assert_allclose(cells.period / (2 * np.pi), [1, 1, 2, 3], rtol=1e-12)


def test_forcing_may_leave_a_cell_at_rest(fates):
    model = populations(x="x*(r*(1 + e*cos(t)) - x)") | {"forcing_period": "2*pi"}
    cells = fates(model, {"x": 0.5}, {"r": [-0.1, 1], "e": [0, 0.5]})
    assert words(cells.regime) == [["equilibrium"] * 2, ["equilibrium", "periodic"]]
    assert_allclose(cells["mean"][..., 0], [[0, 0], [1, 1]], rtol=1e-7)


def test_a_late_switch_is_not_missed(fates):
    model = {"x": "-x + heaviside(t - 5000) + b*sin(t)"}
    cells = fates(model, {"x": 0}, {"b": [0, 1]})
    assert words(cells.regime) == ["equilibrium", "periodic"]
    assert_allclose(cells["mean"], 1, rtol=1e-7)


def test_a_jump_in_the_field(fates):
    cell = fates({"x": "v", "v": "-sign(x)"}, {"x": 1, "v": 0})
    assert_allclose(cell.period, 4 * np.sqrt(2), rtol=1e-6)


def test_the_range_of_an_undecided_cell_leaves_out_the_transient(fates):
    cell = fates({"x": "-x/(1 + 2*t)"}, {"x": 1}, t_end=1000)
    exact = (1 + 2 * np.array([1000, 500])) ** -0.5
    assert_allclose([cell.minimum[0], cell.maximum[0]], exact, rtol=1e-5)
    assert_allclose(cell["mean"], np.diff(-1 / exact) / 500, rtol=1e-5)


def test_a_tiny_equilibrium_is_not_extinction(fates):
    cell = fates(populations(x="s - x*(1 + x)"), {"x": 1}, {"s": [1e-30, 0]})
    assert cell.extinct[:, 0].values.tolist() == [False, True]
    assert_allclose(cell["mean"][0], brentq(lambda x: 1e-30 - x * (1 + x), 0, 1e-29, xtol=1e-45))


@pytest.mark.parametrize("stop_early", [True, False])
def test_rest_at_an_origin_where_terms_cancel(fates, stop_early):
    """Within |x| < 1 the two springs are one, so rounding alone could make their steps differ."""
    grid = {"c": [0.005, 0.02], "x": [1e-4, 0.01]}
    options = {"stop_early": stop_early, "method": "rk4"}  # which auto takes only for the kinks
    plain, saturating = (
        fates({"x": "v", "v": f"-c*v - {spring}"}, {"v": 0}, grid, **options)
        for spring in ("x", "(abs(x + 1) - abs(x - 1))/2")
    )
    assert words(saturating.regime) == [["equilibrium"] * 2] * 2
    assert_allclose(saturating["mean"], 0, atol=1e-14)
    assert (saturating.step > plain.step / 2).all()


def test_a_small_cycle_is_found_from_afar_where_terms_cancel(fates):
    """Within |x| < 1 this is the Hopf normal form, of radius sqrt(0.1 / 1e9)."""
    growth = "(0.1 - 1e9*(x^2 + y^2))"
    model = {"x": f"{growth}*x - y", "y": f"{growth}*y + (abs(x + 1) - abs(x - 1))/2"}
    cells = fates(model, {"x": 1, "y": 0})
    assert words(cells.regime) == "periodic"
    assert_allclose(cells.maximum, 1e-5, rtol=1e-4)
