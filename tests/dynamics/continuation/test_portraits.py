"""Curves of cycles, forced cycles, and the regions that curves cut out of a plane."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import sweep
from sweep import plot
from tests.support import ROOT, populations, words

HOMOCLINIC, HETEROCLINIC, SADDLE_NODE = 1, 2, 3
COUNTS = ["equilibria", "stable_equilibria", "cycles", "stable_cycles"]


def circling(growth, **others):
    """A turn in 2 pi, with the radius growing at a rate that depends on its square R."""
    equations = {"x": f"({growth})*x - y", "y": f"({growth})*y + x"} | others
    return {
        "equations": equations,
        "definitions": {"R": "x^2 + y^2"},
        "variables": {name: {"bounds": [-3, 3]} for name in equations},
    }


def curve(results, kind, *names):
    branches = results["branches"]
    [index] = np.flatnonzero(branches.kind.values == kind)
    places = branches.parameters[index].sel(parameter=list(names)).values
    return places[np.isfinite(places[:, 0])].T


def points(results, kind, name):
    found = results["bifurcations"]
    return found.parameters.sel(parameter=name).values[found.kind.values == kind]


def contents(results):
    return np.column_stack([results["regions"][name] for name in COUNTS]).tolist()


def test_a_bautin_point_starts_its_fold_of_cycles_and_three_regions(run):
    """The first range, at b = -0.5, meets no fold."""
    study = circling("a + b*R - R^2") | {"parameters": {"b": -0.5}}
    results = run(study | {"continuation": {"ranges": {"a": [-0.6, 0.4], "b": [-1, 1.2]}}})
    a, b = curve(results, "cycle_fold", "a", "b")
    assert_allclose(a, -(b**2) / 4, atol=1e-6)
    assert_allclose([b.min(), b.max()], [0, 1.2], atol=2e-3)
    assert np.abs((a[1:] + a[:-1]) / 2 + (b[1:] + b[:-1]) ** 2 / 16).max() < 5e-4
    assert contents(results) == [[1, 1, 0, 0], [1, 1, 2, 1], [1, 0, 1, 1]]
    assert results["regions"].uniform.all()

    a, b = results["regions"].parameters.sel(region=2, parameter=["a", "b"]).values
    drawn = plot.region_portrait(results, Figure().add_subplot(), region=2).lines
    for label, sign in (("stable cycle", 1), ("unstable cycle", -1)):
        [line] = [line for line in drawn if line.get_label() == label]
        square = (b + sign * (b**2 + 4 * a) ** 0.5) / 2
        assert_allclose((line.get_xydata() ** 2).sum(axis=1), square, rtol=1e-4)
    numbers = {text.get_text() for text in plot.region_map(results, Figure().add_subplot()).texts}
    assert numbers >= {"1", "2", "3"}
    with pytest.raises(sweep.StudyError, match="from 1 to 3"):
        plot.region_portrait(results, region=4)


def test_an_isola_of_cycles_is_found_by_simulation(run):
    study = circling("0.09 - a^2 - (R - 1)^2") | {"continuation": {"ranges": {"a": [-1, 1]}}}
    assert_allclose(sorted(points(run(study), "cycle_fold", "a")), [-0.3, 0.3], atol=1e-7)


def test_a_torus_curve(run):
    """Around the circle R = 1, the pair (u, v) grows at a - b^2."""
    rate = "(a - b^2*R - u^2 - v^2)"
    study = circling("1 - R", u=f"{rate}*u - 0.3*v", v=f"{rate}*v + 0.3*u")
    ranges = {"a": [0.1, 0.9], "b": [0.4, 0.9]}
    results = run(study | {"continuation": {"ranges": ranges, "doublings": 0}})
    a, b = curve(results, "torus", "a", "b")
    assert_allclose(a, b**2, atol=1e-6)
    assert_allclose([b.min(), b.max()], [0.4, 0.9], atol=1e-6)


def test_the_tongue_of_a_forced_oscillator(run):
    """z' = (a + i/2 + id) z + b exp(it) conj(z) doubles its period where a^2 + d^2 = b^2."""
    equations = {
        "x": "-0.3*x - (0.5 + d)*y + b*(cos(t)*x + sin(t)*y) - (x^2 + y^2)*x",
        "y": "-0.3*y + (0.5 + d)*x + b*(sin(t)*x - cos(t)*y) - (x^2 + y^2)*y",
    }
    study = {"equations": equations, "forcing_period": "2*pi", "initial": {"x": 0.5, "y": 0.1}}
    results = run(study | {"continuation": {"ranges": {"b": [0.1, 0.6], "d": [-0.2, 0.2]}}})
    b, d = curve(results, "period_doubling", "b", "d")
    assert_allclose(b, np.hypot(0.3, d), atol=1e-6)
    assert sorted(contents(results)) == [[0, 0, 1, 1], [0, 0, 2, 1]]


def test_the_first_doubling_of_seasonal_measles_agrees_with_shooting(run):
    mu, sigma, gamma = 0.02, 35.842, 100

    def year(z, season):
        def rates(t, z):
            s, e, i = np.exp(z)
            cases = 1800 * (1 + season * np.cos(2 * np.pi * t)) * s * i
            return [(mu - cases) / s - mu, cases / e - mu - sigma, sigma * e / i - mu - gamma]

        return solve_ivp(rates, (0, 1), z, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    def annual(season):
        return fsolve(lambda z: year(z, season) - z, np.log([0.0556, 5e-4, 1.9e-4]), xtol=1e-10)

    def beyond(season):
        z = annual(season)
        slopes = [(year(z + h, season) - year(z - h, season)) / 2e-4 for h in 1e-4 * np.eye(3)]
        return np.linalg.det(np.eye(3) + slopes)

    study = {
        "equations": {
            "S": f"{mu} - cases - {mu}*S",
            "E": f"cases - {mu + sigma}*E",
            "I": f"{sigma}*E - {mu + gamma}*I",
        },
        "definitions": {"cases": "1800*(1 + season*cos(2*pi*t))*S*I"},
        "variables": {name: {"nonnegative": True} for name in "SEI"},
        "initial": {"S": 0.06, "E": 1e-3, "I": 1e-3},
        "forcing_period": 1,
        "continuation": {"ranges": {"season": [0, 0.06]}, "doublings": 1},
    }
    results, expected = run(study), brentq(beyond, 0.05, 0.06, xtol=1e-9)
    assert_allclose(points(results, "period_doubling", "season"), [expected], atol=1e-6)
    table = results["bifurcations"]
    state = table.state.values[table.kind.values == "period_doubling"][0]
    assert_allclose(state, np.exp(annual(expected)), rtol=1e-4)  # at phase zero


def test_the_rotations_of_a_pendulum_end_in_a_loop_or_in_a_saddle_node(run):
    study = {"equations": {"u": "v", "v": "torque - drag*v - sin(u)"}}
    study["variables"] = {"u": {"wrap": 2 * np.pi}}
    study["parameters"] = {"drag": 0.5}
    results = run(study | {"continuation": {"ranges": {"torque": [0, 1.5], "drag": [0.1, 2]}}})
    assert contents(results) == [[2, 1, 0, 0], [2, 1, 1, 1], [0, 0, 1, 1]]
    torque, drag = curve(results, "infinite_period", "torque", "drag")
    branches = results["branches"]
    kinds = branches.connection.values[branches.kind.values == "infinite_period"][0, : len(drag)]
    assert set(kinds[drag < 1.1]) == {HOMOCLINIC}
    assert set(kinds[drag > 1.3]) == {SADDLE_NODE}
    assert_allclose(torque[drag > 1.3], 1, atol=1e-6)

    def overshoots(torque, drag):
        saddle, rate = np.pi - np.arcsin(torque), (drag**2 / 4 + (1 - torque**2) ** 0.5) ** 0.5
        ends = []
        for start, slope, side in ((saddle, rate, 1), (saddle + 2 * np.pi, -rate, -1)):
            ends.append(
                solve_ivp(
                    lambda u, v: (torque - np.sin(u)) / v - drag,
                    (start + side * 1e-6, saddle + np.pi),
                    [side * 1e-6 * (slope - drag / 2)],
                    rtol=1e-11,
                    atol=1e-14,
                ).y[0, -1]
            )
        return ends[0] - ends[1]

    some = np.flatnonzero(drag < 0.8)[::4]
    exact = [brentq(overshoots, torque[k] - 0.01, torque[k] + 0.01, (drag[k],)) for k in some]
    assert len(some) > 1
    assert_allclose(torque[some], exact, atol=1e-6)


def test_the_homoclinic_curve_of_lorenz(run):
    """At sigma = 10 it is at 13.9265574, by AUTO-07p."""
    study = {"equations": {"x": "s*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8/3*z"}}
    study["parameters"] = {"s": 10.5}
    results = run(study | {"continuation": {"ranges": {"r": [12, 26], "s": [10, 11]}}})
    r, s = curve(results, "infinite_period", "r", "s")
    assert_allclose([s.min(), r[s.argmin()]], [10, 13.9265574], atol=1e-6)


def test_the_ratio_dependent_cycle_ends_in_a_loop_through_the_origin(run):
    """Shooting along the unstable manifold of (1, 0) gives 0.001942716 at alpha = 2."""
    results = run(
        ROOT / "studies/delta_hopf.toml", "sweep.delta.points=121", "sweep.alpha.points=14"
    )
    delta, alpha = curve(results, "infinite_period", "delta", "alpha")
    assert_allclose(delta[np.abs(alpha - 2) < 1e-12], [0.001942716], atol=3e-8)
    assert_allclose([delta.min(), delta.max()], [0, 0.06], atol=1e-8)
    assert set(np.unique(results["branches"].connection)) == {0, HETEROCLINIC}
    dead, cycling = results.extinct.all("variable"), results.period.notnull()
    rows = cycling.any("delta") & dead.any("delta")
    border = np.interp(results.alpha[rows], np.sort(alpha), np.sort(delta))
    assert rows.sum() >= 6
    assert (results.delta.where(dead).max("delta")[rows] < border).all()
    assert (results.delta.where(cycling).min("delta")[rows] > border).all()
    assert sorted(contents(results)) == [[3, 0, 0, 0], [3, 0, 1, 1], [3, 1, 0, 0]]


def test_fear_makes_a_fold_of_cycles(run):
    """The model of Wang, Zanette and Zou (2016). The fold is at k = 63.46143 for r0 = 0.12."""
    study = {
        "equations": {
            "u": "r0*u/(1 + k*v) - 0.01*u - 0.01*u^2 - 0.5*u*v/(1 + 0.6*u)",
            "v": "0.2*u*v/(1 + 0.6*u) - 0.05*v",
        },
        "variables": {name: {"nonnegative": True} for name in "uv"},
        "parameters": {"r0": 0.12},
        "continuation": {"ranges": {"k": [0, 100], "r0": [0.005, 0.2]}},
    }
    results = run(study)
    k, r0 = curve(results, "cycle_fold", "k", "r0")
    assert_allclose(k[np.abs(r0 - 0.12) < 1e-12], [63.46143], atol=1e-5)
    # Below the level lines r0 = d and r0 = d + a u*, the prey and then the predator are lost.
    expected = [[1, 1, 0, 0], [2, 1, 0, 0], [3, 0, 1, 1], [3, 1, 0, 0], [3, 1, 2, 1]]
    assert sorted(contents(results)) == expected
    assert results["regions"].uniform.all()


def test_a_region_with_a_border_that_is_no_bifurcation_says_so(run):
    """The equilibrium leaves the bounds at a + b = 1."""
    study = {"equations": {"x": "a + b - x"}, "variables": {"x": {"bounds": [-1, 1]}}}
    results = run(study | {"continuation": {"ranges": {"a": [0, 1], "b": [0, 0.6]}}})
    assert results["regions"].uniform.values.tolist() == [False]


def test_an_orbit_diagram_can_carry_the_state_past_a_fold(run):
    study = {"equations": {"x": "r + x - x^3"}, "initial": {"x": 0.0}, "integrate": {}}
    study["sweep"] = {"r": [1, 0.2, -0.2, -1]}
    fresh, kept = (run(study | {"orbit_diagram": {"carry": carry}}) for carry in (False, True))
    assert np.sign(fresh["orbit_diagram"].state[:, 0, 0]).values.tolist() == [1, 1, -1, -1]
    assert np.sign(kept["orbit_diagram"].state[:, 0, 0]).values.tolist() == [1, 1, 1, -1]


def test_a_canard_explosion_is_no_infinite_period(run):
    """With these values Bazykin's model has one positive equilibrium, and so no saddle to meet."""
    study = sweep.Study(ROOT / "studies/bazykin.toml", ["alpha=0.9086"]).to_dict()
    results = run(study | {"continuation": {"ranges": {"delta": [0, 4]}}})
    assert sorted(results["bifurcations"].kind.values.tolist()) == ["cycle_fold", "hopf"]


def test_the_invasion_of_a_cycle_is_a_border(run):
    """On the circle R = a, z grows at a mean rate of a/2 - b."""
    study = circling("a - R", z="z*(x^2 - b - z)")
    study["variables"]["z"] = {"bounds": [0, 3], "nonnegative": True}
    results = run(study | {"continuation": {"ranges": {"a": [0.2, 2], "b": [0.2, 0.8]}}})
    a, b = curve(results, "cycle_branch", "a", "b")
    assert_allclose(b, a / 2, atol=1e-6)
    assert contents(results) == [[1, 0, 1, 1], [1, 0, 2, 1]]
    assert results["regions"].uniform.all()


def test_a_narrow_isola_that_integrate_has_met_is_followed(run):
    study = circling("0.25 - (R - 1)^2 - tanh(2500*(a - 0.37)^2)")
    study |= {"initial": {"x": 1, "y": 0}, "sweep": {"a": [0.37]}, "integrate": {}}
    results = run(study | {"continuation": {"ranges": {"a": [-1, 1]}}})
    half = np.arctanh(0.25) ** 0.5 / 50
    assert_allclose(sorted(points(results, "cycle_fold", "a")), 0.37 + np.array([-half, half]))


def test_cycles_at_the_very_end_of_a_range_and_a_saddle_that_their_loop_only_passes(run):
    """Holling-Tanner with a harvest. No loop can hold the saddle on the axis y = 0.

    Shooting from the inner saddle with scipy closes the loop at h = 0.195751.
    """
    study = populations(x="x*(1 - x/100) - 2*x*y/(x + 10) - h", y="0.025*y*(1 - 2*y/x)")
    results = run(study | {"continuation": {"ranges": {"h": [0, 12]}}})
    assert_allclose(points(results, "infinite_period", "h"), [0.195751], atol=1e-6)
    assert set(np.unique(results["branches"].connection)) == {0, HOMOCLINIC}


def test_an_equilibrium_that_enters_a_ratio_dependent_origin_borders_a_region(run):
    """Arditi and Ginzburg's model, whose prey rests at 100 (1 - a (1 - m/0.8))."""
    study = populations(N="N*(1 - N/100) - a*N*P/(P + a*N)", P="0.8*a*N*P/(P + a*N) - m*P")
    ranges = {"a": [0.5, 3], "m": [0.05, 0.7]}
    results = run(study | {"parameters": {"m": 0.4}, "continuation": {"ranges": ranges}})
    assert_allclose(points(results, "branch", "a"), [2], rtol=1e-10)
    a, m = curve(results, "branch", "a", "m")
    assert_allclose(a * (1 - m / 0.8), 1, rtol=1e-9)
    assert_allclose([m.min(), a.max()], [0.05, 3], rtol=1e-6)
    assert results["regions"].uniform.values.tolist() == [True] * 4
    # What leaves the origin runs along the prey's axis, to the saddle there.
    assert set(np.unique(results["branches"].connection)) == {0, HETEROCLINIC}


def test_a_curve_is_kept_once_though_it_is_seeded_again_beyond_its_end(run):
    """Scheffer's plankton under fish: one homoclinic curve, to a Bogdanov-Takens point."""
    study = populations(
        A="0.5*A*(1 - A/K) - 0.4*Z*A/(A + 0.6) + 0.01*(K - A)",
        Z="0.24*Z*A/(A + 0.6) - 0.15*Z - F*Z^2/(Z^2 + 0.25)",
    )
    ranges = {"F": [0.2, 0.35], "K": [8, 12]}
    results = run(study | {"parameters": {"K": 10}, "continuation": {"ranges": ranges}})
    assert results["branches"].kind.values.tolist().count("infinite_period") == 1


def test_a_branch_that_stops_at_a_kink_is_marked_in_the_diagram(run):
    results = run(
        {"equations": {"x": "a - x - floor(x)/3"}, "continuation": {"ranges": {"a": [0.2, 2]}}}
    )
    drawn = plot.bifurcation_diagram(results, Figure().add_subplot()).lines
    marks = [line.get_xydata()[0] for line in drawn if line.get_marker() == "x"]
    assert_allclose(sorted(map(tuple, marks)), [(1, 1), (4 / 3, 1)], atol=1e-6)


def test_the_loop_of_the_allee_model_crosses_its_narrow_map(run):
    """It closes where the orbit that leaves (K, 0) meets the one that arrives at (L, 0)."""
    results = run(ROOT / "studies/eta_L_hopf.toml", "sweep.eta.points=41", "sweep.L.points=9")
    eta, threshold = curve(results, "infinite_period", "eta", "L")
    assert_allclose([threshold.min(), threshold.max()], [0.02, 4], rtol=1e-6)
    assert set(np.unique(results["branches"].connection)) == {0, HETEROCLINIC}
    assert results["regions"].uniform.values.tolist() == [True] * 3
    for row in results.L.values[:5]:  # higher up, the start lies outside the cycle's basin
        first = results.eta.values[np.isfinite(results.period.sel(L=row).values)].min()
        assert 0 < first - np.interp(row, *np.sort([threshold, eta])) < 0.008 / 40


def test_a_loop_that_is_small_all_along_its_curve_has_not_shrunk_away(run):
    """Bogdanov's normal form, about (1, 1). Its homoclinic curve is to first order in Kuznetsov's
    Elements of Applied Bifurcation Theory, section 8.4.
    """
    study = {
        "equations": {"x": "y - 1", "y": "a + b*(x - 1) + (x - 1)^2 - (x - 1)*(y - 1)"},
        "parameters": {"b": -0.006},
        "variables": {name: {"bounds": [-3, 3]} for name in "xy"},
        "continuation": {"ranges": {"a": [-3e-5, 1e-5], "b": [-0.008, -0.004]}},
    }
    a, b = curve(run(study), "infinite_period", "a", "b")
    assert_allclose([b.min(), b.max()], [-0.008, -0.004], rtol=1e-6)
    assert_allclose(a, -6 / 25 * b**2, rtol=0.01)


def test_a_curve_of_branch_points_on_which_all_first_derivatives_vanish(run):
    """A gene drive with cost s and conversion c. The slopes at q = 0 and 1 give the curves."""
    study = {
        "equations": {"q": "(q^2*(1 - s) + q*(1 - q)*(mixed + c*(1 - s)))/W - q"},
        "definitions": {
            "mixed": "(1 - c)*(1 - s/2) + c*(1 - s)",
            "W": "q^2*(1 - s) + 2*q*(1 - q)*mixed + (1 - q)^2",
        },
        "parameters": {"c": 0.9},
        "variables": {"q": {"nonnegative": True, "bounds": [0, 1]}},
    }
    results = run(study | {"continuation": {"ranges": {"s": [0, 1], "c": [0, 1]}}})
    branches = results["branches"].to_dataset()
    curves = branches.isel(branch=branches.kind.values == "branch")
    assert curves.sizes["branch"] == 2
    s, c = (curves.parameters.sel(parameter=name).values for name in "sc")
    assert_allclose(c, s / (2 - 3 * s + 2 * s * curves.state.values[..., 0]), atol=1e-7)
    assert sorted(results["regions"].stable_equilibria.values) == [1, 1, 2]


@pytest.mark.parametrize("fast", [1, 1e7])
def test_the_lines_of_a_portrait_are_orbits_however_stiff_the_model(run, fast):
    """The saddle at 0 is left along y = b x^2, up to the node at x = a, and reached along x = 0."""
    study = {
        "equations": {"x": "x*(a - x)", "y": f"{fast}*(b*x^2 - y) + 2*b*x^2*(a - x)"},
        "variables": {"x": {"nonnegative": True, "bounds": [0, 5]}, "y": {"bounds": [-9, 9]}},
        "continuation": {"ranges": {"a": [1, 2], "b": [1, 2]}},
    }
    region = run(study)["regions"].to_dataset().sel(region=1)
    a, b = region.parameters.sel(parameter=["a", "b"]).values
    kinds = np.array(words(region.line_kind))
    ((x, y),) = region.lines.values[kinds == "leaving"].transpose(0, 2, 1)
    assert_allclose(y, b * x**2, atol=1e-4)
    assert_allclose(x[[0, -1]], [0, a], atol=1e-4)
    arriving = region.lines.values[kinds == "arriving"]
    assert_allclose(arriving[:, -1], np.zeros((2, 2)), atol=1e-3)
    assert np.nanmax(np.abs(arriving[:, :, 0])) < 1e-12
    assert np.nanmin(arriving[:, :, 1]) < -b * a**2 < b * a**2 < np.nanmax(arriving[:, :, 1])


def test_a_portrait_stays_within_a_total_and_its_lines_return_from_afar(run):
    """An epidemic peaks at a thousand times its endemic level, and then dies down."""
    study = populations(S="m*(I + R) - b*S*I", I="b*S*I - (1 + m)*I", R="I - m*R")
    study["initial"] = {"S": 0.9, "I": 0.1, "R": 0}
    ranges = {"b": [4, 5], "m": [4e-4, 6e-4]}
    region = run(study | {"continuation": {"ranges": ranges}})["regions"].to_dataset().sel(region=1)
    assert min(region.lines.min(), region.frame.min()) > -1e-4
    (leaving,) = region.lines.values[np.array(words(region.line_kind)) == "leaving"]
    infected, top = leaving[:, 1], float(region.frame.sel(end="high", variable="I"))
    assert np.nanmin(infected[np.nanargmax(infected) :]) < top < np.nanmax(infected) / 10


def test_a_fold_of_canards_that_cannot_be_followed_does_not_claim_an_infinite_period(run):
    """By bisection with scipy, the Oregonator's fold goes on to f = 2.3955 at eps = 0.01."""
    study = populations(
        x="(0.0008*y - x*y + x*(1 - x))/eps", y="(f*z - 0.0008*y - x*y)/0.0004", z="x - z"
    )
    for name, high in zip("xyz", (2, 5000, 2), strict=True):
        study["variables"][name]["bounds"] = [0, high]
    ranges = {"f": [2.24, 2.4], "eps": [0.02, 0.045]}
    found = run(study | {"parameters": {"eps": 0.04}, "continuation": {"ranges": ranges}})
    assert "cycle_fold" in found["branches"].kind
    assert not any("without bound" in ending for ending in found["branches"].ending.values.flat)


def test_a_line_that_goes_round_and_round_keeps_its_spacing(run):
    study = {"equations": {"x": "a + y", "y": "-b*y"}, "variables": {"x": {"wrap": "2*pi"}}}
    ranges = {"a": [1, 2], "b": [1, 2]}
    region = run(study | {"continuation": {"ranges": ranges}})["regions"].to_dataset().sel(region=1)
    angles = region.lines.values[np.array(words(region.line_kind)) == "orbit"][:, :, 0]
    assert len(angles)
    assert (np.abs(np.diff(np.unwrap(angles))) < 0.1).all()
