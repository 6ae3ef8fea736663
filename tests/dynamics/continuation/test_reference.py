import functools

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from tests.dynamics.continuation.problems import PROBLEMS, study
from tests.support import dop853

ACCURACY = {"cycle_fold": 1e-6, "period_doubling": 1e-6, "infinite_period": 1e-4}


@pytest.fixture(scope="module")
def diagram(run):
    return functools.cache(lambda name: run(study(name)))


def points_of(results):
    table = results["bifurcations"].to_dataset()
    return [table.isel(point=k) for k in range(table.sizes["point"])]


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_reference_point_is_found(diagram, name):
    results = diagram(name)
    assert not any(end.startswith("FAILED") for end in results["branches"].ending.values.ravel())
    for wanted in PROBLEMS[name]["points"]:

        def miss(point, wanted=wanted):
            errors = [
                point.parameters.sel(parameter=k) - v for k, v in wanted["parameters"].items()
            ]
            errors += [point.state.sel(variable=k) - v for k, v in wanted.get("state", {}).items()]
            return np.abs(errors).max() if point.kind == wanted["kind"] else np.inf

        point = min(points_of(results), key=miss)
        assert miss(point) < ACCURACY.get(wanted["kind"], 1e-8), wanted
        for column in {"period", "lyapunov_coefficient"} & wanted.keys():
            assert_allclose(point[column], wanted[column], rtol=ACCURACY.get(wanted["kind"], 1e-8))


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_reported_point_is_real(diagram, name):
    """By sympy's Jacobian and, on cycles, the monodromy matrix from DOP853."""
    problem, results = PROBLEMS[name], diagram(name)
    names = {key: sympy.Symbol(key) for key in (*problem["equations"], *problem["parameters"])}
    field = sympy.Matrix([sympy.sympify(rate, names) for rate in problem["equations"].values()])
    state, n = [names[key] for key in problem["equations"]], len(field)
    arguments = [state, [names[key] for key in results["bifurcations"].parameter.values]]
    rate, jacobian = (
        sympy.lambdify(arguments, f, cse=True) for f in (field, field.jacobian(state))
    )
    spread = sympy.Matrix(n, n, sympy.symbols(f"spread:{n * n}"))
    variational = sympy.lambdify(
        [[*state, *spread], arguments[1]],
        [*field, *field.jacobian(state) * spread],
        "math",
        cse=True,
    )
    listed = [
        wanted["parameters"] for wanted in problem["points"] if wanted["kind"] == "infinite_period"
    ]

    for point in points_of(results):
        kind, x, p = point.kind.item(), point.state.values, point.parameters.values
        if kind == "infinite_period":
            assert any(
                np.isclose(point.parameters.sel(parameter=list(at)), list(at.values()))
                for at in listed
            )
        elif kind in ("cycle_fold", "period_doubling"):
            end = dop853(
                lambda t, u, p=p: variational(u.tolist(), p.tolist()),
                np.append(x, np.eye(n)),
                float(point.period),
                rtol=1e-10,
                atol=1e-12,
            ).y[:, -1]
            assert_allclose(end[:n], x, rtol=1e-4)
            multipliers = np.linalg.eigvals(end[n:].reshape(n, n))
            # Their sum, since a double multiplier 1 is only known to the square root of the error.
            largest = multipliers[np.argsort(-np.abs(multipliers))[:2]]
            assert abs(largest.sum() - (2 if kind == "cycle_fold" else 0)) < 0.02
        else:
            assert_allclose(rate(x, p), 0, atol=1e-9)
            values = np.linalg.eigvals(jacobian(x, p))
            critical = values[np.abs(values.real) < 1e-6]
            counts = (np.abs(critical) < 1e-6).sum(), (critical.imag > 1e-6).sum()
            expected = {
                "hopf": (0, 1),
                "bautin": (0, 1),
                "zero_hopf": (1, 1),
                "double_hopf": (0, 2),
                "bogdanov_takens": (2, 0),
            }
            assert counts == expected.get(kind, (1, 0))


@pytest.mark.parametrize("name", [name for name in PROBLEMS if PROBLEMS[name]["cycles"]])
def test_the_reference_cycles_at_the_end_of_a_range(run, diagram, name):
    wanted = PROBLEMS[name]["cycles"][-1]
    ((parameter, value),) = wanted["parameters"].items()
    hopf = (
        next(p for p in points_of(diagram(name)) if p.kind == "hopf")
        .parameters.sel(parameter=parameter)
        .item()
    )
    ranges = {parameter: sorted([value, hopf + 0.1 * (hopf - value)])}
    branches = run(study(name) | {"continuation": {"ranges": ranges, "doublings": 0}})[
        "branches"
    ].to_dataset()
    born = np.flatnonzero(branches.ending.values[:, 0] == "it is born at a Hopf point")
    cycle = branches.isel(branch=born[-1]).dropna("node", subset=["period"])
    last = cycle.isel(node=-1)
    # Of two cycles at one value, the branch from the Hopf point reaches the faster one first.
    wanted = min(
        (c for c in PROBLEMS[name]["cycles"] if np.isclose(c["parameters"][parameter], value)),
        key=lambda c: c["period"],
    )
    assert_allclose(last.period, wanted["period"], rtol=1e-6)
    ours = np.sort(np.abs([last.minimum, last.maximum]), axis=0)  # a mirror image will do
    assert_allclose(
        ours,
        np.sort(np.abs([list(wanted[end].values()) for end in ("min", "max")]), axis=0),
        rtol=1e-4,
    )


@pytest.mark.parametrize("name", ["morris_lecar_fast", "bazykin"])
def test_units_change_no_finding(run, diagram, name):
    plain, scaled = diagram(name)["bifurcations"], study(name)
    variable, parameter = (
        next(iter(scaled["equations"])),
        next(iter(scaled["continuation"]["ranges"])),
    )
    equations = {
        ("big" if k == variable else k): f"1e4*({v})" if k == variable else v
        for k, v in scaled["equations"].items()
    }
    variables, ranges = dict(scaled["variables"]), dict(scaled["continuation"]["ranges"])
    variables["big"] = {"bounds": [1e4 * end for end in variables.pop(variable)["bounds"]]}
    ranges = {"small": [1e-4 * end for end in ranges.pop(parameter)]} | ranges
    found = run(
        {
            "equations": equations,
            "definitions": {variable: "big/1e4", parameter: "small*1e4"},
            "parameters": {k: v for k, v in scaled["parameters"].items() if k != parameter},
            "variables": variables,
            "continuation": scaled["continuation"] | {"ranges": ranges},
        }
    )["bifurcations"]
    ours = sorted(
        zip(found.kind.values, 1e4 * found.parameters.sel(parameter="small").values, strict=True)
    )
    theirs = sorted(
        zip(plain.kind.values, plain.parameters.sel(parameter=parameter).values, strict=True)
    )
    assert [kind for kind, _ in ours] == [kind for kind, _ in theirs]
    assert_allclose([value for _, value in ours], [value for _, value in theirs], rtol=1e-6)
