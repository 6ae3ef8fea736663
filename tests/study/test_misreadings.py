"""Studies that would run, and mean something else than they say."""

import math

import pytest

import sweep
from sweep import StudyError

GROWTH = {
    "parameters": {"r": 1, "tau": 2},
    "initial": {"N": 3},
    "definitions": {"crowding": "N/10", "before": "t - tau", "pace": "2*r"},
}
ROTOR = {
    "equations": {"x": "1", "y": "sin(x) - y"},
    "initial": {"x": 0, "y": 0},
    "variables": {"x": {"wrap": "2*pi"}},
}


@pytest.mark.parametrize(
    "term",
    [
        *("N(t - tau)", "N (t−τ)", "N[t - 1]", "N(t + 1)", "N(-tau + t)", "N(t - tau*N)", "N(t/2)"),
        *("N(floor(t))", "N(max(t - tau, 0))", "N²(t - tau)", "N^2(t - tau)", "N(before)"),
        *("N^r(t - tau)", "crowding(t - tau)", "delay(N, tau)"),
    ],
)
def test_a_delay_is_refused_by_name(term):
    with pytest.raises(StudyError, match=r"equations.N: .*delay equations"):
        sweep.Study(GROWTH | {"equations": {"N": f"r*N*(1 - {term})"}})


@pytest.mark.parametrize(
    "tables",
    [
        {"definitions": {"late": "N(t - tau)"}},
        {"functions": {"late(u)": "u(t - tau)"}},
        {"outputs": {"late": "N(t - tau)"}},
        {"events": {"cull": {"when": "N(t - tau) > 5", "set": {"N": 1}}}},
        {"events": {"cull": {"every": 1, "set": {"N": "N(t - tau)"}}}},
    ],
)
def test_a_delay_is_refused_wherever_it_stands(tables):
    with pytest.raises(StudyError, match=f"{next(iter(tables))}.*delay equations"):
        sweep.Study(GROWTH | {"equations": {"N": "-N"}} | tables)


def test_a_start_in_brackets_is_no_product_with_zero():
    with pytest.raises(StudyError, match="looks like a start"):
        sweep.Study(GROWTH | {"equations": {"N": "N(0) - N"}})


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("N*(t - tau)", 9),
        ("exp(-r(t - tau))", math.exp(-3)),
        ("pace(t - tau)", 6),
        ("N(1 - t/10)", 1.5),
        ("N(r + tau*t - N)", 24),
        ("N(1 + cos(pi*t))", 0),
        ("N^min(r, tau)", 3),
        ("N^abs(t - tau)", 27),
        ("N^-(t - 7)", 9),
    ],
)
def test_products_stay_products(rate, value):
    model = sweep.Study(GROWTH | {"equations": {"N": rate}}).model
    found = model.evaluate(model.equations[0], {"N": 3, "r": 1, "tau": 2, "t": 5})
    assert found == pytest.approx(value)


@pytest.mark.parametrize(
    ("rate", "tables", "named"),
    [
        ("x - y", {}, "equation for y, the term 'x'"),
        ("1000*sin(x) + 0.01*x - y", {}, r"the term '0.01\*x'"),
        ("sin(x/2) - y", {}, r"sin\(x/2\)"),
        ("if(y > 50, x, 0)", {}, "equation for y"),
        ("if(abs(x - 1) < 1e-5, 1, 0)", {}, "equation for y"),
        ("pull", {"definitions": {"pull": "x"}}, "pull"),
        ("sin(k*x)", {"sweep": {"k": [1, 1.5, 2]}}, "equation for y"),
        ("sin(k*x)", {"parameters": {"k": 1}, "continuation": {"ranges": {"k": [1, 2]}}}, "for y"),
        ("sin(x)", {"variables": {"x": {"wrap": 6.283}}}, "exact period"),
        ("-y", {"outputs": {"distance": "2*x"}}, "output distance"),
        ("-y", {"events": {"lap": {"when": "x > 3", "set": {"y": 1}}}}, "event lap"),
        ("-y", {"events": {"lap": {"every": 1, "set": {"x": "x/2"}}}}, "event lap"),
    ],
)
def test_an_angle_that_the_model_does_not_repeat_in(rate, tables, named):
    with pytest.raises(StudyError, match=f"variables.x.wrap: .*{named}"):
        sweep.Study(ROTOR | {"equations": {"x": "1", "y": rate}} | tables)


@pytest.mark.parametrize(
    ("rate", "tables"),
    [
        ("mod(x, 2*pi) - y", {}),
        ("tan(x/2) + exp(y*cos(x - t))", {}),
        ("if(mod(x, 2*pi) < 1 and sin(x) > 0.5, 1, 0)", {}),
        ("sin(x - y)", {"variables": {name: {"wrap": "2*pi"} for name in "xy"}}),
        ("sin(k*x)", {"sweep": {"k": [0, 1, 2]}}),
        ("sin(x)", {"variables": {"x": {"wrap": 6.2831853}}}),
        ("-y", {"events": {"kick": {"every": 1, "set": {"x": "2*x + sin(x)"}}}}),
        ("-y", {"events": {"reset": {"when": "cos(x) < 0", "set": {"x": 0}}}}),
    ],
)
def test_an_angle_that_it_does_repeat_in(rate, tables):
    study = sweep.Study(ROTOR | {"equations": {"x": "1", "y": rate}} | tables)
    assert study.model.variables[0].wrap == pytest.approx(math.tau)
