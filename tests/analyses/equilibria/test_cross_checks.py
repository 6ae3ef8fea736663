"""The analyses check each other: a planted fault is told, and a sound result raises no alarm."""

import json

import numpy as np
import pytest

from sweep.analyses.continuation.checks import disagreements as with_branches
from sweep.analyses.equilibria.checks import disagreements
from sweep.results.view import View
from tests.support import populations

QUICK = {"equilibria": {"algebra_seconds": 0}}


def alarms(results):
    return list(disagreements(View(results)))


def with_forms(results, *states, complete=True):
    forms = [{"state": [{"text": text} for text in state.split(", ")]} for state in states]
    results["equilibria"].attrs["formulas"] = json.dumps(
        {"equilibria": forms, "complete": complete}
    )
    return results


def test_the_closed_forms_are_compared_both_ways(run):
    model = populations(N="N*(1 - N/K) - N*P/(1 + N)", P="N*P/(1 + N) - P/2")
    results = run(model | {"sweep": {"K": [0.5, 1, 2, 3, 4]}, "equilibria": {}})
    assert not alarms(results)
    results["equilibria"].state[4, 2, 1] = 1.4
    lacking, surplus = alarms(results)
    assert "1 equilibrium within the bounds" in lacking
    assert "(1, 1.5) at K = 4" in lacking
    assert "1 equilibrium that no closed form gives, such as (1, 1.4) at K = 4" in surplus


def test_only_a_complete_list_of_forms_must_hold_every_equilibrium(run):
    results = run({"equations": {"x": "a - x^2"}, "sweep": {"a": [-1, 4]}} | QUICK)
    assert not alarms(with_forms(results, "sqrt(a)", complete=False))
    [alarm] = alarms(with_forms(results, "sqrt(a)"))
    assert "(-2) at a = 4" in alarm


@pytest.mark.parametrize(
    ("equation", "values", "forms"),
    [
        # The second form cancels to nothing, and at a = 0 it is 0/0.
        (
            "1 - x - a*x^2",
            [0, 1e-20, 1e-13, 1, -1],
            [f"(-1 {s} sqrt(1 + 4*a))/(2*a)" for s in "-+"],
        ),
        ("a - x^2*(1 + a)", [-2, -1, -0.5, 0, 1], [f"{s}sqrt(a)/sqrt(1 + a)" for s in ("", "-")]),
        ("a*(1 - x)", [0, 1], ["1"]),  # a line of equilibria at a = 0
        ("(x - 1)/(x - a)", [0, 1], ["1"]),
        ("sqrt(x) - a", [-1, 1], ["a^2"]),
        ("a - x", [1, 9.99, 10, 20], ["a"]),
    ],
)
def test_a_form_that_fails_in_some_cells_raises_no_alarm(run, equation, values, forms):
    study = {"equations": {"x": equation}, "variables": {"x": {"bounds": [-10, 10]}}}
    assert not alarms(with_forms(run(study | {"sweep": {"a": values}} | QUICK), *forms))


def test_a_trace_of_a_total_may_be_stored_as_zero(run):
    study = populations(A="B - 1e-13*A", B="1e-13*A - B") | {"initial": {"A": 1e-8, "B": 0}}
    results = run(study | {"integrate": {}} | QUICK)
    assert results["mean"][1] == pytest.approx(1e-21, abs=1e-26)
    results["equilibria"].state[0, 1] = 0.0
    assert not alarms(results)
    results["equilibria"].state[0, 1] = 1e-10
    assert alarms(results)


def test_a_multiple_root_is_allowed_its_fewer_digits(run):
    study = {"equations": {"x": "-(x - 1)^5"}, "initial": {"x": 1}, "integrate": {}}
    results = run(study | QUICK)
    results["equilibria"].state[0] = 1 + np.finfo(float).eps ** (1 / 5)
    assert not alarms(results)


@pytest.mark.parametrize(("b", "compared"), [(0.5, True), (2, False)])
def test_branches_are_compared_only_at_their_own_parameters(run, b, compared):
    table = {"ranges": {"a": [0, 1], "b": [0, 1]}, "cycle_curves": False}
    study = {"equations": {"x": "a + b - x"}, "parameters": {"a": 0.3, "b": b}}
    results = run(study | {"continuation": table} | QUICK)
    assert not list(with_branches(View(results)))
    results["equilibria"].state[0] = 5.0
    assert bool(list(with_branches(View(results)))) == compared
