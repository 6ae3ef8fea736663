import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.model.compiled import Compiled


def compiled(equations, **tables):
    return Compiled(
        sweep.Study({"equations": equations, "initial": dict.fromkeys(equations, 1)} | tables).model
    )


def test_the_jacobian_is_exact():
    model = compiled({"E": "E^n*S - abs(S)", "S": "max(E, 2*S)/(1 + E)"}, parameters={"n": 2.5})
    x = np.array([[3.0, -1.0], [0.0, 2.0]])
    expected = [[-2.5 * 3**1.5, 3**2.5 + 1, 1 / 16, 0], [0, -1, -4, 2]]
    assert_allclose(model.jacobian(0.0, x, np.array([2.5])), expected, rtol=1e-15)


def test_a_steep_sigmoid_has_a_slope_where_its_exponential_is_huge():
    model = compiled({"x": "1/(1 + exp(-1000*x))", "y": "(1/(1 + exp(-100*y)))^0.01"})
    found = model.jacobian(0.0, np.array([[-1.0, -5.0], [0.0, 0.0]]), np.zeros(0))
    assert_allclose(found, [[0, 0, 0, np.exp(-5)], [250, 0, 0, 0.5**1.01]], rtol=1e-12)


def test_work_is_done_once():
    model = compiled(
        {"x": "exp(a*b)*sin(x + y) + cos(w*t)", "y": "sin(y + x)/sqrt(a) + x*cos(w*t)"},
        parameters={"a": 1, "b": 2, "w": 3},
    )
    clock, field = model.stepper().source.split("def ")[1:3]
    assert (field.count("sin("), clock.count("cos(")) == (1, 1)
    assert not any(call in field for call in ("cos(", "exp(", "sqrt(", " / "))


@pytest.mark.parametrize(
    ("rate", "invariant"),
    [
        ("x*log(x)", True),
        ("y*(1 - exp(-x))", True),
        ("(x/y)/(1 + x/y)*y", True),
        ("min(x, y)", True),
        ("max(x, y)", False),
        ("sin(x)/x", False),
        ("x + y", False),
    ],
)
def test_invariant_faces(rate, invariant):
    assert compiled({"x": rate, "y": "1 - y"}).structure.invariant.tolist() == [invariant, False]


def test_code_grows_with_the_text_and_not_with_what_it_stands_for():
    """Written out, the last definition has x 2^14 times."""
    definitions = {f"d{k + 1}": f"sin(d{k}) + 0.5*d{k}" for k in range(14)} | {"d0": "x + 0.9"}
    model = compiled({"x": "d14"}, definitions=definitions)
    value, slope = 1.9, 1.0
    for _ in range(14):
        value, slope = np.sin(value) + 0.5 * value, slope * (np.cos(value) + 0.5)
    assert model.jacobian.source.count("\n") < 300
    assert_allclose(model.jacobian(0.0, np.ones((1, 1)), np.zeros(0))[0], slope, rtol=1e-9)
