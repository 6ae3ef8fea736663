"""Branches of equilibria through switches, their curves, and the regions that those cut out."""

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sweep import plot
from sweep.analyses.continuation.regions import regions
from sweep.results.view import View
from tests.support import summary, words


@pytest.fixture
def follow(run):
    def follow(equations, ranges, parameters=None, highest=(), **options):
        bounds = ({"bounds": [0, high], "nonnegative": True} for high in highest)
        study = {"equations": equations, "variables": dict(zip(equations, bounds, strict=False))}
        options = {"ranges": ranges, **options}
        return run(study | {"parameters": parameters or {}, "continuation": options})

    return follow


def assert_points(results, name, *expected):
    table = results["bifurcations"]
    places = table.parameters.sel(parameter=name).values
    found = sorted(zip(places, table.kind.values.tolist(), strict=True))
    assert [kind for _, kind in found] == [kind for kind, _ in expected]
    assert_allclose([place for place, _ in found], [place for _, place in expected], atol=1e-9)


def branches(results, kind):
    data = results["branches"].to_dataset()
    each = (data.isel(branch=k) for k in np.flatnonzero(data.kind.values == kind))
    return [branch.isel(node=branch.stability.values > 0) for branch in each]


def places(branch, *names):
    return branch.parameters.sel(parameter=list(names)).values.T


def region_at(results, *place):
    shapes = ((region, shapely.Polygon(region.rings[0])) for region in regions(View(results)))
    [found] = [region for region, shape in shapes if shapely.contains_xy(shape, *place)]
    return found


def test_a_nonsmooth_fold_is_one_branch_that_turns_at_a_border(follow):
    results = follow({"x": "a - abs(x - 1)"}, {"a": [-1, 1]})
    assert_points(results, "a", ("border", 0))
    [branch] = branches(results, "equilibrium")
    [a], x = places(branch, "a"), branch.state.values[:, 0]
    assert_allclose(np.abs(x - 1), a, atol=1e-10)
    assert_allclose(sorted(x[[0, -1]]), [0, 2], atol=1e-7)
    assert set(words(branch.stability[x > 1.00001])) == {"stable"}
    assert set(words(branch.stability[x < 0.99999])) == {"unstable"}
    assert "nonsmooth fold" in summary(results)


def test_a_focus_persists_through_a_kink_and_loses_its_stability_at_no_hopf_point(follow):
    equations = {"x": "max(x, 0) - x/2 - y", "y": "x - a"}
    results = follow(equations, {"a": [-1, 2]}, cycles=False)
    assert_points(results, "a", ("border", 0))
    [branch] = branches(results, "equilibrium")
    [a] = places(branch, "a")
    assert_allclose(branch.eigenvalues.real[:, 0][abs(a) > 1e-6], np.sign(a[abs(a) > 1e-6]) / 4)
    assert "persistence: stable, then unstable" in summary(results)


def test_a_switch_that_another_overrules_is_no_border(follow):
    equations = {"x": "a - x - if(x > 0 and y > 0, 0.5, 0)", "y": "a + 0.3 - y"}
    results = follow(equations, {"a": [-1, 1]}, cycles=False)
    assert_points(results, "a", ("border", 0), ("border", 0.5))
    assert len(branches(results, "equilibrium")) == 1


def test_a_gap_that_dips_below_zero_within_one_step_has_both_borders(follow):
    results = follow({"x": "a - x + min((a - 0.3)^2 - 1e-6, 0)"}, {"a": [-1, 1]})
    assert_points(results, "a", ("border", 0.299), ("border", 0.301))


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_branch_goes_on_into_a_piece_that_has_no_value_beyond_its_switch(follow, power):
    results = follow({"x": f"a - x - max(x - 1, 0)^{power}"}, {"a": [0, 3]})
    assert_points(results, "a", ("border", 1))
    [branch] = branches(results, "equilibrium")
    x = branch.state.values[:, 0]
    assert_allclose(x + (x - 1).clip(0) ** power, *places(branch, "a"), atol=1e-6)


def test_an_equilibrium_that_stays_on_a_kink_takes_no_stability_from_one_side(follow):
    """For |a| < 1/2 the origin attracts from the right, and repels to the left."""
    results = follow({"x": "a*x - abs(x)/2 - x^3"}, {"a": [-1, 1]})
    assert_allclose(abs(results["bifurcations"].parameters), 0.5)
    left, right = branches(results, "equilibrium")
    for branch in (left, right):
        x = branch.state.values[:, 0]
        assert_allclose(x**2 + np.sign(x.mean()) / 2, *places(branch, "a"), atol=1e-7)
    assert "not differentiable was not continued" in summary(results)


def test_a_gap_that_changes_sign_at_a_pole_makes_no_border(follow):
    """The minimum is 1 for y < -1, and y/(1 + y) beyond."""
    results = follow({"x": "min(1, y/(1 + y)) - x", "y": "a - y"}, {"a": [-2, -0.5]}, cycles=False)
    assert_points(results, "a")
    assert not results["branches"].on_switch.any()
    assert "it ran into a pole of the field" in results["branches"].ending.values


def test_a_threshold_harvest_holds_the_stock_on_its_switch_between_two_borders(follow):
    ranges, equation = {"T": [0.1, 1.3], "E": [0.05, 0.8]}, "x*(1 - x) - if(x > T, E*x, 0)"
    results = follow({"x": equation}, ranges, {"E": 0.4}, [2])
    assert_points(results, "T", ("border", 0.6), ("border", 1))
    [stock] = [branch for branch in branches(results, "equilibrium") if branch.state.any()]
    [threshold], x = places(stock, "T"), stock.state.values[:, 0]
    assert_allclose(x, threshold.clip(0.6, 1), atol=1e-10)
    clear = np.abs(np.abs(threshold - 0.8) - 0.2) > 1e-6
    assert (stock.on_switch.values == (np.abs(threshold - 0.8) < 0.2))[clear].all()
    assert set(words(stock.stability[clear])) == {"stable"}

    curves = sorted((places(b, "T", "E") for b in branches(results, "border")), key=np.mean)
    assert len(curves) == 2
    assert_allclose(curves[0].sum(axis=0), 1, atol=1e-10)
    assert_allclose(curves[1][0], 1, atol=1e-10)
    assert results["regions"].on_switch.sum("equilibrium").values.tolist() == [0, 1, 0]
    drawn = plot.bifurcation_diagram(results, Figure().add_subplot()).lines
    [line] = [line for line in drawn if line.get_label() == "stable rest on a switch"]
    assert_allclose(sorted(line.get_xdata()[[0, -1]]), [0.6, 1])


def test_rests_on_a_switch_have_their_own_folds_and_hopf_points(follow):
    """Sliding makes sign(z) equal to x^2 + y^2, which gives the normal form with l1 = -2."""
    equations = {
        "x": "(a - 0.3 - sign(z))*x - y",
        "y": "(a - 0.3 - sign(z))*y + x",
        "u": "a - u^2",
        "z": "x^2 + y^2 - z - sign(z)",
    }
    results = follow(equations, {"a": [-1, 1]}, cycles=False)
    assert_points(results, "a", ("fold", 0), ("hopf", 0.3), ("hopf", 0.3))
    assert_allclose(results["bifurcations"].lyapunov_coefficient.dropna("point"), [-2, -2])
    [branch] = branches(results, "equilibrium")
    assert branch.on_switch.all()
    assert (branch.eigenvalues.real.min("mode") == -np.inf).all()


def test_a_switch_starts_to_attract_at_a_two_fold(follow):
    """Welander (1982). The jump crosses the switch at the rate eps."""
    mixing = "heaviside(S - al*T - eps)"
    equations = {"T": f"1 - T - {mixing}*T", "S": f"(1 - S)/2 - {mixing}*S"}
    ranges = {"eps": [-0.1, 0.25], "al": [0.7, 0.9]}
    results = follow(equations, ranges, {"al": 0.8}, [1.2, 1.2], cycles=False)
    assert_points(results, "eps", ("border", -1 / 15), ("two_fold", 0), ("border", 0.2))
    [curve] = branches(results, "two_fold")
    assert_allclose(places(curve, "eps"), 0, atol=1e-9)
    assert [region_at(results, eps, 0.8).stable_equilibria for eps in (-0.03, 0.1)] == [0, 1]


def test_a_branch_says_that_it_stops_where_two_jumps_meet(follow):
    equations = {"x": "a - x - sign(x)", "y": "a - 0.5 - y - sign(y)"}
    results = follow(equations, {"a": [-2, 0]}, cycles=False)
    assert_points(results, "a", ("border", -1), ("border", -0.5))
    assert "stops early at a = -0.5: it met a second jump" in summary(results)


def test_a_short_fold_curve_is_found_from_the_border_on_which_it_ends(follow):
    """Above the kink the rate is a + w x - x^2, which folds at x = w/2 while that is positive."""
    w = "(0.002 - (b - 0.15)^2)*100"
    equations = {"x": f"a - 0.15 + if(x > 0, {w}*x - x^2, -x)"}
    results = follow(equations, {"a": [0, 1], "b": [0, 1]}, {"b": 0.9}, cycles=False)
    [curve] = branches(results, "fold")
    a, b = places(curve, "a", "b")
    assert_allclose(a, 0.15 - ((0.002 - (b - 0.15) ** 2) * 100) ** 2 / 4, atol=1e-10)
    assert_allclose(sorted(b[[0, -1]]), 0.15 + 0.002**0.5 * np.array([-1, 1]), atol=1e-8)
    assert region_at(results, 0.145, 0.15).stable_equilibria == 2


def test_under_constant_treatment_the_disease_free_state_attracts_in_every_region(follow):
    """Wang and Ruan (2004). Just above I = 0 the infectives fall at the rate r."""
    equations = {"S": "A - 0.1*S - S*I", "I": "S*I - 1.1*I - if(I > 0, r, 0)"}
    results = follow(equations, {"r": [0.01, 7], "A": [0.5, 9]}, {"A": 4.75}, [100, 10])
    found = regions(View(results))
    assert [(r.stable_equilibria, r.cycles) for r in found] == [(2, 0), (2, 1), (1, 0), (1, 0)]
    for region in found:
        [free] = region.state[region.on_switch & (region.stability == 1)]
        assert_allclose(free, [10 * region.parameters["A"], 0], atol=1e-9)
        assert region.uniform
    r, recruits = places(*branches(results, "fold"), "r", "A")
    assert_allclose(recruits, (r**0.5 + 0.11**0.5) ** 2)
    assert not branches(results, "border")


def test_the_bistable_region_of_loladze_reaches_from_its_fold_to_its_border(follow):
    """Loladze, Kuang and Elser (2000), around the point at which their cycle is born."""
    f = "0.81*x/(0.25 + x)"
    equations = {
        "x": f"1.2*x*(1 - x/min(K, (P - 0.03*y)/0.0038)) - {f}*y",
        "y": f"0.8*min(1, (P - 0.03*y)/(0.03*x))*{f}*y - 0.25*y",
    }
    ranges = {"K": [0.5, 0.6], "P": [0.017, 0.019]}
    results = follow(equations, ranges, {"P": 0.0189}, [2.2, 0.83])
    x = brentq(lambda x: 0.8 * 0.81 * x / (0.25 + x) - 0.25, 0, 1)
    [border] = [b for b in branches(results, "border") if b.state[0, 1] > 0]
    k, total = places(border, "K", "P")
    assert_allclose(total, 0.03 * (x + 1.2 * (1 - x / k) * (0.25 + x) / 0.81))
    [hopf] = branches(results, "hopf")
    assert_allclose(places(hopf, "K"), 0.25 + 2 * x)
    assert_allclose(
        places(hopf, "P").min(), 0.03 * (x + 1.2 * (0.25 + x) ** 2 / 0.81 / (0.25 + 2 * x))
    )

    expected = {
        (0.55, 0.0179): (2, 0),
        (0.54, 0.0177): (2, 0),
        (0.52, 0.0174): (2, 0),
        (0.52, 0.0185): (1, 0),
        (0.58, 0.0172): (1, 0),
        (0.58, 0.0181): (1, 1),
        (0.58, 0.0189): (0, 1),
    }
    for place, counts in expected.items():
        region = region_at(results, *place)
        assert (region.stable_equilibria, region.stable_cycles) == counts
    assert results["regions"].uniform.all()
    drawn = plot.region_portrait(results, Figure().add_subplot(), region=region.number).lines
    lines = [line.get_xydata() for line in drawn if line.get_label() == "switch: a kink"]
    sums = [np.nanmedian(line.sum(axis=1)) for line in lines]
    assert np.isclose(sums, region.parameters["P"] / 0.03, rtol=1e-3).any()
