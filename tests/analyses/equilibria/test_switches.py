"""Equilibria of pieces and rests on switches, against closed forms."""

import itertools
import json

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from sweep.model.expression import evaluate
from sweep.model.parser import parse
from tests.support import populations, summary, words

QUICK = {"equilibria": {"algebra_seconds": 0}}
FRICTION = {"equations": {"x": "v", "v": "-0.3*x - 0.5*sign(v)"}}
HARVEST = populations(x="x*(1 - x) - if(x > T, E*x, 0)") | {"parameters": {"E": 0.8}}
POLICY = populations(x="x*(1 - x/4) - x*y", y="y*(x - 1) - if(y > T, 2*y, 0)")
# Wang and Ruan 2004, J. Math. Anal. Appl. 291, 775.
TREATMENT = populations(S="4.75 - 0.1*S - S*I", I="S*I - 1.1*I - if(I > 0, r, 0)")


def present(cell):
    """Its equilibria, in the order of their first variable."""
    cell = cell.isel(equilibrium=cell.stability.values > 0)
    return cell.isel(equilibrium=cell.state.values[:, 0].argsort(kind="stable"))


def alone(run, model, **tables):
    model = model if "equations" in model else {"equations": model}
    return present(run(model | QUICK | tables)["equilibria"].dataset)


def test_dry_friction_holds_a_mass_on_a_stretch_of_the_switch(run):
    results = run(FRICTION | QUICK | {"initial": {"x": 1, "v": 2}})
    found = results["equilibria"]
    assert (words(found["type"]), words(found.on_switch)) == (["continuum"], ["jump"])
    assert_allclose(found.line_ends[0], [[-5 / 3, 0], [5 / 3, 0]], atol=1e-9)
    assert_allclose([*found.state[0], found.switch_weight[0]], [1, 0, 0.2], atol=1e-6)
    assert not found.line_unstable.any()
    assert "on the switch v = 0" in summary(results)


def test_friction_holds_a_pendulum_at_each_half_turn(run):
    model = {"equations": {"x": "v", "v": "-sin(x) - 0.2*sign(v)"}}
    found = alone(run, model, variables={"x": {"bounds": [-4, 4]}, "v": {"bounds": [-1, 1]}})
    exact = np.pi * np.arange(-1, 2)[:, None] + np.arcsin([-0.2, 0.2])
    assert_allclose(found.line_ends[:, :, 0], exact, atol=1e-8)


def test_a_threshold_harvest_holds_the_stock_at_the_threshold(run):
    T = np.linspace(0.05, 1.2, 24)  # with both borders
    results = run(HARVEST | {"sweep": {"T": T}, "equilibria": {"algebra_seconds": 60}})
    found = results["equilibria"]
    assert found.proved.all()
    assert_allclose(found.state[:, :, 0], np.column_stack([0 * T, T.clip(0.2, 1)]), atol=1e-14)
    assert words(found.stability) == [["unstable", "stable"]] * len(T)
    held = (T > 0.199) & (T < 1.001)
    assert words(found.on_switch[:, 1]) == np.where(held, "jump", "none").tolist()
    assert_allclose(found.switch_weight[held, 1], (1 - T[held]) / 0.8, atol=1e-12)
    assert json.loads(found.attrs["switches"]) == ["x = T"]
    assert results["hopf"].sizes["point"] == 0
    assert "disagree" not in summary(results)

    for threshold, exact in ((0.1, 0.2), (0.5, 0.5), (1.5, 1)):
        values, states = {"T": threshold, "E": 0.8}, []
        for form in json.loads(found.attrs["formulas"])["equilibria"]:
            texts = ([part["text"] for part in case] for case in form.get("exists", []))
            if any(all(evaluate(parse(t, values), values) for t in case) for case in texts):
                states.append(evaluate(parse(form["state"][0]["text"], values), values))
        assert_allclose(sorted(states), [0, exact])


def test_a_rest_has_the_eigenvalue_of_its_sliding_flow(run):
    """On y = T it is x' = x (1 - T - x/4)."""
    T = np.array([0.25, 0.3, 0.5, 0.7, 0.75])
    found = run(POLICY | QUICK | {"sweep": {"T": T}})["equilibria"].isel(equilibrium=2)
    assert_allclose(found.state, np.column_stack([4 * (1 - T), T]))
    assert_allclose(found.eigenvalues[1:-1].real, [[t - 1, -np.inf] for t in T[1:-1]])
    assert words(found.stability) == ["stable"] * 5
    assert found.eigenvalues[[0, -1]].isnull().all()  # at a border there are none


def test_a_species_invades_a_rest_at_the_rate_that_the_threshold_sets(run):
    model = populations(x="x*(1 - x - y) - if(x > 0.4, x, 0)", y="y*(x - if(x > 0.4, 0.5, 0.1))")
    rest = alone(run, model).isel(equilibrium=-1)
    assert_allclose([*rest.state, rest.switch_weight], [0.4, 0, 0.6])
    assert_allclose(rest.invasion[1], 0.4 - 0.1 - 0.6 * 0.4)
    assert words(rest["type"]) == "saddle"


def test_a_rest_on_a_switch_that_repels_is_unstable(run):
    found = alone(run, {"x": "sign(x) - x", "y": "-y"})
    assert words(found.stability) == ["stable", "unstable", "stable"]
    assert_allclose(found.eigenvalues[1].real, [np.inf, -1])


def test_constant_treatment_makes_the_state_without_disease_attract(run):
    found = run(TREATMENT | QUICK | {"sweep": {"r": [1.3, 5.2]}})["equilibria"].dataset
    assert found.proved.all()
    for r, count in ((1.3, 3), (5.2, 1)):
        cell = present(found.sel(r=r))
        infected = (Polynomial([0, 4.75]) - Polynomial([r, 1.1]) * Polynomial([0.1, 1])).roots()
        exact = [*np.sort(infected.real)[::-1][: count - 1], 0]
        assert_allclose(cell.state[:, 1], exact, atol=1e-14)
        assert_allclose(cell.eigenvalues[-1].real, [-0.1, -np.inf])
        assert words(cell.stability)[-1] == "stable"


def test_loladzes_equilibria_piece_by_piece(run):
    """Loladze, Kuang and Elser 2000, Bull. Math. Biol. 62, 1137."""
    P, e, b, d, theta, q, c, a = 0.025, 0.8, 1.2, 0.25, 0.03, 0.0038, 0.81, 0.25
    eaten, spare = f"{c}*x/({a} + x)*y", f"({P} - {theta}*y)"
    model = populations(
        x=f"{b}*x*(1 - x/min(K, {spare}/{q})) - {eaten}",
        y=f"{e}*min(1, {spare}/({theta}*x))*{eaten} - {d}*y",
    )
    model["variables"]["x"]["bounds"], model["variables"]["y"]["bounds"] = [0, 2.2], [0, 0.83]
    results = run(model | QUICK | {"sweep": {"K": [0.25, 0.75, 1.2, 2]}})
    z, food = Polynomial([0, 1]), a * d / (e * c - d)
    starved = P / theta - d * (a + z) / (e * c)  # y at x = z, where phosphorus limits the grazer
    for K in results["equilibria"].K.values:
        exact = [(0, 0), (K, 0)]
        for hungry, lit in itertools.product((True, False), repeat=2):
            x, y = (food + 0 * z, z) if hungry else (z, starved)
            room = K if lit else (P - theta * y) / q
            roots = (b * (room - x) * (a + x) - c * y * room).roots()
            for u, v in ((x(r), y(r)) for r in roots[np.isreal(roots)].real):
                holds = (u + v < P / theta, (P - theta * v) / q > K) == (hungry, lit)
                exact += [(u, v)] * int(holds and min(u, v) > 0)
        cell = present(results["equilibria"].dataset.sel(K=K))
        assert cell.proved
        assert_allclose(cell.state, sorted(exact), atol=1e-12)
        assert_allclose(cell.eigenvalues[0], [b, -d])
    assert_allclose(results["hopf"].parameters.values, [[a + 2 * food]])


@pytest.mark.parametrize(
    ("equations", "stability", "on"),
    [
        ({"x": "abs(x) - 2*x"}, "stable", "kink"),
        ({"x": "-abs(x)"}, "unstable", "kink"),
        # Each half turn multiplies the radius by exp(pi Re / Im) of its own piece.
        ({"x": "if(x > 0, 0.1, -0.2)*x - y", "y": "x"}, "stable", "kink"),
        ({"x": "0.05*x + 0.15*abs(x) - y", "y": "x"}, "unstable", "kink"),
        ({"x": "abs(y)/2 - x", "y": "abs(z)/2 - y", "z": "abs(x)/2 - z"}, "stable", "kink"),
        # The energy v^2/2 + |x| changes at the rate -v^2, v^2, or not at all.
        ({"x": "v", "v": "-sign(x) - v"}, "stable", "jump"),
        ({"x": "v", "v": "-sign(x) + v"}, "unstable", "jump"),
        ({"x": "v", "v": "-sign(x)"}, "not_differentiable", "jump"),
    ],
)
def test_an_origin_without_a_jacobian(run, equations, stability, on):
    origin = alone(run, equations)
    assert_allclose(origin.state, 0, atol=1e-14)
    assert (words(origin.stability), words(origin.on_switch)) == ([stability], [on])
    assert origin.eigenvalues.isnull().all()


def test_only_the_piece_within_the_state_space_counts(run):
    model = populations(S="1 - 0.1*S - 0.2*S*I", I="0.2*S*I - abs(I) - min(I, 0.1)/4")
    found = run(model | {"equilibria": {"algebra_seconds": 0, "infected": ["I"]}})["equilibria"]
    assert_allclose([found.r0, found.invasion[0, 1]], [2 / 1.25, 0.75])
    assert_allclose(found.eigenvalues[0], [0.75, -0.1])
    assert words(found.on_switch)[0] == "none"


def test_no_stability_is_claimed_where_two_switches_meet(run):
    results = run(populations(x="2*heaviside(1 - y) - x", y="2*heaviside(1 - x) - y") | QUICK)
    found = present(results["equilibria"].dataset)
    assert_allclose(found.state, [[0, 2], [1, 1], [2, 0]])
    assert words(found.stability) == ["stable", "not_differentiable", "stable"]
    assert words(found.on_switch) == ["none", "meeting", "none"]
    assert "not unique" in summary(results)


def test_many_jumps_are_not_taken_one_piece_at_a_time(run):
    steps = " - ".join(f"heaviside(x - {k})" for k in range(1, 7))
    found = run(populations(x=f"a - x - {steps}") | QUICK | {"sweep": {"a": [6.5, 7.5]}})
    found = found["equilibria"]
    assert_allclose(found.state.values.ravel(), [3.5, 4])
    assert words(found.on_switch) == [["none"], ["jump"]]
    assert found.proved.values.tolist() == [True, False]


def test_a_hopf_point_belongs_to_a_piece_or_to_a_sliding_flow(run):
    """The trace jumps from -1 to 1 as the equilibrium x = a crosses the kink."""
    border = {"equations": {"x": "abs(x) - y", "y": "x - a"}, "sweep": {"a": [-1, 1]}}
    results = run(border | QUICK)
    assert words(results["equilibria"].stability) == [["stable"], ["unstable"]]
    assert results["hopf"].sizes["point"] == 0
    sliding = {"x": "a*x - 2*y + z", "y": "2*x + a*y", "z": "0.3 + 0.1*x - sign(z)"}
    bounds = {name: {"bounds": [-1, 1]} for name in sliding}
    study = {"equations": sliding, "variables": bounds, "sweep": {"a": [-0.3, 0.2]}}
    points = run(study | QUICK)["hopf"]
    assert_allclose([points.parameters[0, 0], points.frequency[0]], [0, 2], atol=1e-12)


def test_cells_come_to_rest_on_kinks(run):
    for equations in ({"x": "-abs(x)", "y": "x - y"}, {"x": "if(x > 0, 0.1, -1)*x - y", "y": "x"}):
        cell = run({"equations": equations, "initial": {"x": 1, "y": 3}, "integrate": {}})
        assert words(cell.regime) == "equilibrium"
        assert_allclose(cell["mean"], 0, atol=1e-12)


def test_a_kink_that_attracts_from_one_side_gives_each_cell_one_verdict(run):
    """The rate of x is x (a - 1/2) above zero, and x (a + 1/2 - x^2) below."""
    model = {"equations": {"x": "a*x - abs(x)/2 - x^3", "y": "x - y"}}
    sweep = {"a": [-0.4, 0, 0.4], "x": [-0.3, 0, 0.3]}
    cells = run(model | {"initial": {"y": 1}, "sweep": sweep, "integrate": {}})
    assert words(cells.regime[:, [0, 2]]) == [["equilibrium"] * 2] * 3
    assert_allclose(cells["mean"][:, 0, 0], -np.sqrt(0.5 + cells.a))
    assert_allclose(cells["mean"][:, 1:], 0, atol=1e-9)


def test_the_basins_of_friction_are_those_of_its_stretches(run):
    model = {"equations": {"x": "v", "v": "-sin(x) - 0.2*sign(v)"}}
    bounds = {"x": {"bounds": [-2, 8]}, "v": {"bounds": [-0.1, 0.1]}}
    found = run(model | {"variables": bounds, "basins": {"samples": 256}})["basins"]
    assert words(found.kind) == ["continuum"] * 3
    assert_allclose(np.sort(found["mean"][:, 0]), np.pi * np.arange(3), atol=0.1)
    assert_allclose(found.fraction.sum(), 1)
