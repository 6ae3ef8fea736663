import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from sweep.report.findings import findings
from sweep.results.view import View
from tests.support import PENDULUM, RATIO, populations, words

CIRCLE = {"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)"}  # radius sqrt(m)


@pytest.fixture
def follow(run):
    def follow(equations, parameters=None, **ranges):
        model = equations if "equations" in equations else {"equations": equations}
        return run(model | {"parameters": parameters or {}, "continuation": {"ranges": ranges}})

    return follow


def assert_points(results, *expected):
    table = results["bifurcations"]
    found = sorted(
        zip(table.kind.values.tolist(), table.parameters.values.round(9).tolist(), strict=True)
    )
    assert [kind for kind, _ in found] == [kind for kind, *_ in expected]
    assert_allclose([place for _, place in found], [place for _, *place in expected], atol=1e-7)


def test_a_torus_point_and_exact_multipliers(follow):
    turning = {"u": "(x^2 + y^2 - 0.5)*u - sqrt(2)*v", "v": "sqrt(2)*u + (x^2 + y^2 - 0.5)*v"}
    results = follow(CIRCLE | turning, m=[-1, 1])
    assert_points(results, ("hopf", 0), ("torus", 0.5))
    cycle = results["branches"].to_dataset().isel(branch=1).dropna("node", subset=["period"])
    m = cycle.parameters.values[:, 0]
    exact = np.exp(2 * np.pi * np.sort([m - 0.5, m - 0.5, -2 * m], axis=0)[::-1].T)
    assert_allclose(abs(cycle.eigenvalues[:, :3]), exact, rtol=1e-5)
    assert_allclose(cycle.maximum[:, 0], np.sqrt(m), rtol=1e-5)
    assert set(words(cycle.stability[m < 0.49])) == {"stable"}
    assert set(words(cycle.stability[m > 0.51])) == {"unstable"}


@pytest.mark.parametrize(
    ("more", "born", "height"),
    [
        ({"u": "(x^2 + y^2 - 1.5)*u + v - u^3", "v": "u - v"}, 2, 0.5**0.5),
        ({"u": "(x^2 + y^2 - 0.5 - u)*u"}, 1, 0.5),
    ],
    ids=["pitchfork", "invasion"],
)
def test_cycle_branch_points_are_switched_at(follow, more, born, height):
    variables = {"u": {"nonnegative": born == 1}}
    results = follow({"equations": CIRCLE | more, "variables": variables}, m=[-1, 1])
    assert_points(results, ("cycle_branch", 0.5), ("hopf", 0))
    assert_allclose(
        abs(results["branches"].maximum[2:, :, 2]).max("node"), [height] * born, rtol=1e-6
    )


def test_a_bautin_point_and_its_fold_of_cycles(follow):
    growth = "(m + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    results = follow(
        {"x": f"{growth}*x - y", "y": f"x + {growth}*y"}, {"b": 1}, m=[-1, 1], b=[-1, 2]
    )
    assert_points(results, ("bautin", 0, 0), ("cycle_fold", 1, -0.25), ("hopf", 1, 0))
    for draw in (sweep.plot.bifurcation_diagram, sweep.plot.bifurcation_curves):
        labels = {text.get_text() for text in draw(results, Figure().add_subplot()).texts}
        assert labels == ({"H", "LPC"} if draw is sweep.plot.bifurcation_diagram else {"GH"})


def test_a_cycle_between_two_hopf_points_is_traced_once(follow):
    results = follow(
        {name: rate.replace("m*", "m*(1 - m)*") for name, rate in CIRCLE.items()}, m=[-1, 2]
    )
    assert results["branches"].kind.values.tolist() == ["equilibrium", "cycle"]
    assert "Hopf" in results["branches"].ending.values[1, 1]


def test_cycles_between_two_hopf_points_are_traced_once(follow):
    bubbles = {name: rate.replace("m*", "sin(m)*") for name, rate in CIRCLE.items()}
    kinds = follow(bubbles, m=[-1, 10])["branches"].kind.values.tolist()
    assert kinds == ["equilibrium", "cycle", "cycle"]


def test_closed_and_disconnected_branches(follow, run):
    results = follow({"x": "(1 - x^2 - a^2)*(x - 3)"}, a=[-2, 2])
    assert_points(results, ("fold", -1), ("fold", 1))
    assert sorted(results["branches"].ending.values[:, 1]) == [
        "it closed on itself",
        "it reached the end of the range",
    ]
    results = run(PENDULUM | {"continuation": {"ranges": {"T": [-2, 2]}, "cycles": False}})
    assert_points(results, ("fold", -1), ("fold", 1))


def test_branches_that_nearly_cross_are_not_jumped(follow):
    results = follow({"x": "x^2 - a^2 + 1e-8"}, a=[-1, 1])
    assert_points(results, ("fold", -1e-4), ("fold", 1e-4))


def test_a_transcritical_curve(run):
    ranges = {"delta": [0.1, 0.4], "gamma": [0.3, 0.6]}
    results = run({"model": RATIO, "parameters": {"alpha": 1}, "continuation": {"ranges": ranges}})
    branches = results["branches"].to_dataset()
    curve = branches.isel(branch=(branches.kind == "branch").values).parameters.sel(
        parameter=["delta", "gamma"]
    )
    assert curve.sizes["branch"] == 1
    assert_allclose(curve[0].dropna("node").sum("parameter"), 0.79, rtol=1e-10)


def test_a_step_of_floor_ends_a_branch_with_a_message_and_no_fold(follow):
    results = follow({"x": "a - x - floor(x)/3"}, a=[0.2, 1.8])
    assert results["bifurcations"].sizes["point"] == 0
    assert "kink" in findings(View(results))[0].blocks[1]


def test_a_failure_is_told_and_leaves_the_rest(run):
    study = {"equations": CIRCLE, "continuation": {"ranges": {"m": [-1, 1]}, "max_steps": 10}}
    results = run(study)
    assert "more steps than max_steps" in " ".join(map(str, findings(View(results))[0].blocks))
    assert_points(results, ("hopf", 0))


def test_nothing_to_continue(follow):
    assert "no equilibrium" in follow({"x": "1 + a^2 + x^2"}, a=[0, 1])["branches"].attrs["notes"]


@pytest.mark.parametrize(
    ("equation", "ranges", "advice"),
    [
        ("a*t - x", {"a": [0, 1]}, "use t"),
        ("alpha - x", {"alpah": [0, 1]}, "Did you mean 'alpha'"),
        ("alpha - x", {"alpha": [1, 1]}, "empty"),
        ("alpha - x", {"x": [0, 1]}, "state variable"),
        ("alpha - x", {}, "one or two"),
    ],
)
def test_bad_input(equation, ranges, advice):
    with pytest.raises(sweep.StudyError, match=advice):
        sweep.Study(
            {
                "equations": {"x": equation},
                "parameters": {"alpha": 1},
                "continuation": {"ranges": ranges},
            }
        )


def test_a_cycle_that_is_seen_just_after_its_doubling_is_traced_once(run):
    """Arneodo, Coullet and Tresser's (1980) window of period three. It doubles at mu = 1.4448."""
    study = populations(
        x="x*(0.5*(1 - x) + 0.5*(1 - y) + 0.1*(1 - z))",
        y="y*(-0.5*(1 - x) - 0.1*(1 - y) + 0.1*(1 - z))",
        z="z*(mu*(1 - x) + 0.1*(1 - y) + 0.1*(1 - z))",
    )
    study["variables"] = {
        x: {"bounds": [0, top]} for x, top in zip("xyz", (5, 10, 25), strict=True)
    }
    study |= {"initial": {"x": 0.9, "y": 1.1, "z": 1.05}, "sweep": {"mu": [1.435, 1.44, 1.445]}}
    ranges = {"ranges": {"mu": [0.8, 1.6]}}
    periods = run(study | {"integrate": {}, "continuation": ranges})["branches"].period
    assert (abs(periods.max("node") - 117.18354) < 1e-4).sum() == 1


def test_the_beginning_of_a_doubled_branch_is_no_branch_point(follow):
    """Olsen's (1983) peroxidase reaction. There a multiplier is 1 within the error of the mesh."""
    model = populations(
        A="0.8 - 0.1*A - k3*A*B*Y",
        B="0.825 - k3*A*B*Y - 0.35*B*X",
        X="0.35*B*X - 500*X^2 + 3*k3*A*B*Y - 20*X + 1e-5",
        Y="500*X^2 - k3*A*B*Y - 5.35*Y",
    )
    results = follow(model | {"initial": {"A": 6, "B": 58, "X": 0, "Y": 0}}, k3=[0.0331, 0.0332])
    assert results["bifurcations"].kind.values.tolist() == ["period_doubling"]
    assert np.isfinite(results["branches"].parameters[:, 0]).all()


def test_a_bogdanov_takens_point_is_not_hyperbolic_however_its_double_zero_splits(run):
    """The normal form in skewed coordinates, so that the Jacobian is not triangular."""
    u, v = "(x - 0.3*y)", "(y + 0.7*x)"
    rate = f"(a + b*{u} + {u}^2 - {u}*{v})"
    study = {
        "equations": {"x": f"({v} + 0.3*{rate})/1.21", "y": f"({rate} - 0.7*{v})/1.21"},
        "variables": {name: {"bounds": [-3, 3]} for name in "xy"},
        "parameters": {"b": -0.5},
        "continuation": {"ranges": {"a": [-0.3, 0.4], "b": [-0.9, 0.7]}, "cycles": False},
    }
    branches = run(study)["branches"]
    there = np.abs(branches["parameters"].values).max(axis=2) < 1e-9
    assert sorted(branches["kind"].values[there.any(axis=1)]) == ["fold", "hopf"]
    assert set(np.array(words(branches.stability))[there]) == {"non_hyperbolic"}
