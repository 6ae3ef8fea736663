"""Proved counts against exact ones, by Sturm's theorem in rational arithmetic."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import sweep
from sweep.analyses.search_box import box_of
from sweep.dynamics.roots.equilibrium_set import equilibria
from sweep.dynamics.roots.search import Finder
from sweep.systems.kinds import system_of
from tests.support import populations, summary, words

x, y = sympy.symbols("x y")
CONIC = "{0}0 + {0}1*x + {0}2*y + {0}3*x^2 + {0}4*x*y + {0}5*y^2"
MODELS = {
    "polynomial": {"x": " + ".join(f"a{k}*x^{k}" for k in range(8))},
    "rational": {"x": "a0 + a1*x + a2*x^2/(a3 + x^2) + a4/(x - a5)"},
    "conics": {"x": CONIC.format("a"), "y": CONIC.format("b")},
    "with_faces": {"x": "x*(a0 + a1*x + a2*y/(1 + x^2))", "y": "y*(b0 + b1*x^2 + b2*y)"},
}


def exact_count(rates):
    """Of the real zeros. Off the axes, no two of those of a random model share their x."""
    tops = [sympy.numer(sympy.together(rate)) for rate in rates]
    if len(tops) == 1:
        return sympy.Poly(tops[0], x).count_roots()
    if tops[0].subs(x, 0) != 0:
        return sympy.Poly(sympy.resultant(*tops, y), x).count_roots()
    f, g = (sympy.cancel(top / own) for top, own in zip(tops, (x, y), strict=True))
    on_axes = exact_count([f.subs(y, 0)]) + exact_count([g.subs(x, 0).subs(y, x)])
    return 1 + on_axes + exact_count([f, g])


@pytest.mark.parametrize("name", MODELS)
def test_proved_counts_are_exact(name):
    rates = [sympy.sympify(rate) for rate in MODELS[name].values()]
    names = sorted({str(s) for rate in rates for s in rate.free_symbols} - {"x", "y"})
    bounds = {variable: {"bounds": [-1e15, 1e15]} for variable in MODELS[name]}
    tables = {"parameters": dict.fromkeys(names, 1), "variables": bounds, "equilibria": {}}
    study = sweep.Study({"equations": MODELS[name]} | tables)
    random, shape = np.random.default_rng(0), (25, len(names))
    p = random.integers(-999, 1000, shape) * 2.0 ** random.integers(-12, -6, shape)
    finder = Finder(system_of(study.model).steady, box_of(study.model, study.grid))
    with np.errstate(all="ignore"):
        found, coverage = equilibria(finder, p, (len(p),), 32)
    assert coverage.proved.all()
    cells = (dict(zip(study.model.parameters, map(sympy.Rational, q), strict=True)) for q in p)
    exact = [exact_count([rate.subs(values) for rate in rates]) for values in cells]
    assert np.bincount(found.cell, minlength=len(p)).tolist() == exact


@pytest.fixture
def search(run):
    def search(model, **axes):
        return run(model | {"sweep": axes, "equilibria": {"algebra_seconds": 0}})

    return search


@pytest.mark.parametrize("far", [1e12, 1e100])
def test_wide_bounds_lose_nothing(search, far):
    model = populations(N="N*(1 - N/K) - N*P/(1 + N)", P="N*P/(1 + N) - P/2")
    model["variables"] = {name: {"nonnegative": True, "bounds": [0, far]} for name in "NP"}
    results = search(model, K=[2, 4])
    found = results["equilibria"]
    assert_allclose(found.state, [[[0, 0], [k, 0], [1, 2 - 2 / k]] for k in (2, 4)], 1e-15)
    assert words(found["type"]) == [["saddle", "saddle", "focus"]] * 2
    assert_allclose(results["hopf"].parameters, [[3]])
    assert "At K = 2: exactly 3 equilibria in this box." in summary(results)


def test_roots_that_no_start_would_reach_are_found(search):
    """The dip is a billionth of the box wide, and its flanks are flat to the last digit."""
    model = {"equations": {"x": "1 - 2*exp(-(1e6*(x - c))^2)"}}
    found = search(model | {"variables": {"x": {"bounds": [0, 1000]}}}, c=[123.4])["equilibria"]
    assert found.proved.all()
    half = np.log(2) ** 0.5 / 1e6
    assert_allclose(np.sort(found.state.values.ravel()), [123.4 - half, 123.4 + half], 1e-15)


@pytest.mark.parametrize(
    ("equations", "obstacle", "low", "high", "count"),
    [
        ({"x": "a - 2*x + x^2"}, "degenerate", [1], [1], 1),
        ({"x": "-a*x*y", "y": "a*x*y - y"}, "degenerate", [0, 0], [2, 0], 1),
        ({"x": "x*(a - x - y/(x + y))", "y": "y*(2*x/(x + y) - 1)"}, "singular", [0, 0], [0, 0], 3),
        ({"x": "0.5 - floor(x/a)"}, "singular", [1], [1], 0),
    ],
)
def test_what_is_left_unexamined_is_stored(search, equations, obstacle, low, high, count):
    bounds = {name: {"nonnegative": True, "bounds": [0, 2]} for name in equations}
    results = search({"equations": equations, "variables": bounds}, a=[1])
    found = results["equilibria"].isel(a=0)
    assert (bool(found.proved), words(found.obstacle)) == (False, obstacle)
    assert_allclose(found.unexamined, [low, high], atol=1e-7)
    assert (found.stability > 0).sum() == count
    assert "exactly" not in summary(results)
    assert "left unexamined" in summary(results)


def test_no_cell_depends_on_a_rate_that_cancels_in_another(search):
    """The rate is s p (1 - p)(0.7 - p), as the difference of terms that are near 1."""
    model = populations(p="p*(w - (p*w + 1 - p))") | {"definitions": {"w": "1 + s*(0.7 - p)"}}
    model["variables"]["p"]["bounds"] = [0, 1]
    weak = [1e-13, 1e-10, 0.1]
    for values in (weak, [0, *weak]):
        states = search(model, s=values)["equilibria"].state.sel(s=weak).values[..., 0]
        assert np.sort(states)[:, :3].tolist() == [[0, 0.7, 1]] * 3
        assert np.isfinite(states).sum() == 9


def test_a_pole_is_no_equilibrium(search, monkeypatch):
    """Newton's steps shrink at y = -1 as they do at a root. This is the search alone."""
    monkeypatch.setattr("sweep.dynamics.roots.proof.MOST_VARIABLES", 0)
    model = {"equations": {"x": "2 - x", "y": "sin(a/(1 + y)) - abs(y/(1 + y))"}}
    model["variables"] = {name: {"bounds": [-4, 5]} for name in "xy"}
    found = search(model, a=[0.5, 1, 2, 2.5, 3])["equilibria"]
    assert words(found.obstacle) == ["not_tried"] * 5
    y = found.state.sel(variable="y")
    assert abs(np.sin(found.a / (1 + y)) - abs(y / (1 + y))).max() < 1e-9


def test_parallel_nullclines_are_no_line_however_far_out(search):
    model = populations(x="x*(1 - x/500 + a*y/500)", y="y*(1 - y/200 + x/400)")
    model["variables"] = {name: {"nonnegative": True, "bounds": [0, 1e19]} for name in "xy"}
    found = search(model, a=[2])["equilibria"]
    assert sorted(found.state.values[0].tolist()) == [[0, 0], [0, 200], [500, 0]]
    assert found.at_infinity.all()


def test_an_angle_does_not_run_off_to_infinity(search):
    model = {
        "equations": {"x": "1 - cos(x) + (1 + cos(x))*a"},
        "variables": {"x": {"wrap": 2 * np.pi}},
    }
    assert not search(model, a=[0.5, 1])["equilibria"].at_infinity.any()


def test_gompertz_growth_rests_at_zero_in_the_limit(search):
    found = search({"equations": {"N": "N*log(K/N)"}, "initial": {"N": 1}}, K=[1, 1e12])
    assert found["equilibria"].state.values[..., 0].tolist() == [[0, 1], [0, 1e12]]


def test_r0_needs_no_declared_signs_and_is_not_decided_by_rounding(run):
    equations = {"S": "-b*S*I/N", "I": "b*S*I/N - 0.2*I", "R": "0.2*I"}
    study = {"equations": equations, "initial": {"S": "N - 10", "I": 10, "R": 0}}
    study["sweep"] = {"b": [0.1, 0.2, 0.3, 0.4, 0.9], "N": [1000, 1e6]}
    results = run(study | {"equilibria": {"infected": ["I"], "algebra_seconds": 0}})
    found = results["equilibria"]
    assert_allclose(found.r0.sel(N=1e6), found.b / 0.2, 1e-4)
    assert found.sizes["equilibrium"] == 1
    assert "above 1 in 60.0% of the cells" in summary(results)
