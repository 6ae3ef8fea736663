import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep import StudyError
from sweep.model import typeset
from sweep.model.compiled import Compiled
from sweep.model.expression import evaluate, text
from sweep.model.parser import parse

X = [-2.5, 0.25, 1.0, 3.5]
FORMULAS = {
    "if(x > 0 and log(x) > 1, 1, x ≤ 0.25, 2, 3)": [2, 2, 3, 1],
    "0 < x < 2 or not x != -2.5": [1, 1, 1, 0],
    "3*(x >= 1) - (x == 1)": [0, 0, 2, 3],
    "floor(x) + 10*ceil(x)": [-23, 10, 11, 43],
    "mod(x, 2) + mod(-7, -2)": [0.5, -0.75, 0, 0.5],
    "if(x > 0, sqrt(x), 0)": [0, 0.5, 1, 3.5**0.5],
}
SMOOTH = {
    "x/(1 - exp(-x))": lambda x: x / -mpmath.expm1(-x),
    "(0.1*x - 0.02)/(exp((0.2 - x)/7) - 1)": lambda x: (x - 0.2) / 10 / mpmath.expm1((0.2 - x) / 7),
    "x/(1 - 0.1^(1 - 0.4/(x + 0.4)))": lambda x: x / (1 - mpmath.mpf(0.1) ** (x / (x + 0.4))),
    "sin(3*x)^2/x^2 + log(1 + x)/x": lambda x: mpmath.sinc(3 * x) ** 2 * 9 + mpmath.log1p(x) / x,
    "asin(x) + 2*acos(x) + asinh(x)": lambda x: (
        mpmath.asin(x) + 2 * mpmath.acos(x) + mpmath.asinh(x)
    ),
    "acosh(2 + x) + atanh(x)": lambda x: mpmath.acosh(2 + x) + mpmath.atanh(x),
    "atan2(x, x - 1) + erf(x) - 2*erfc(x)": lambda x: (
        mpmath.atan2(x, x - 1) + 3 * mpmath.erf(x) - 2
    ),
    "factorial(x) + lgamma(x + 3)": lambda x: mpmath.factorial(x) + mpmath.loggamma(x + 3),
}


def model_of(rate, **tables):
    return sweep.Study({"equations": {"x": rate}, "initial": {"x": 1}} | tables).model


@pytest.mark.parametrize("formula", FORMULAS)
def test_values_text_and_compiled_code_agree(formula):
    tree = parse(formula, ["x"])
    assert parse(text(tree), ["x"]) == tree
    assert_allclose(evaluate(tree, {"x": np.array(X)}), FORMULAS[formula])
    field = Compiled(model_of(formula)).field
    assert_allclose(field(0.0, np.array(X)[:, None], np.zeros(0))[:, 0], FORMULAS[formula])
    assert "<math" in typeset.mathml(typeset.latex(tree))


@pytest.mark.parametrize("formula", SMOOTH)
def test_functions_and_their_slopes_also_at_a_removable_point(formula):
    compiled, points = Compiled(model_of(formula)), np.array([[0.0], [1e-9], [0.2], [0.019], [0.7]])
    with mpmath.workdps(80):
        exact = [mpmath.taylor(SMOOTH[formula], mpmath.mpf(x) + 1e-25, 1) for x in points[:, 0]]
    found = [f(0.0, points, np.zeros(0))[:, 0] for f in (compiled.field, compiled.jacobian)]
    assert_allclose(np.transpose(found), np.array(exact, float), rtol=1e-11, atol=1e-15)


def test_a_limit_is_taken_only_where_the_base_has_a_logarithm():
    field = Compiled(model_of("(z^x - 1)/x", parameters={"z": 2})).field
    x, z = np.array([[0.0], [2], [2]]), np.array([[2.0], [0], [-3]])
    assert_allclose(field(0.0, x, z)[:, 0], [math.log(2), -0.5, 4])


def test_new_words_take_no_name_from_an_older_study():
    names = {"floor": 2, "mod": 3, "and": 5, "if": 7}
    model = model_of("floor(x + 1) + mod and - if(x)", parameters=names)
    assert model.evaluate(model.equations[0], names | {"x": 1}) == 4 + 15 - 7


def test_functions_may_use_each_other_and_the_models_names():
    functions = {"outer(k, t)": "inner(t) + k", "inner(y)": "k*y*x"}
    model = model_of("outer(100, 3)", functions=functions, parameters={"k": 2})
    assert model.evaluate(model.equations[0], {"k": 2, "x": math.pi}) == 6 * math.pi + 100


@pytest.mark.parametrize(
    ("rate", "functions", "advice"),
    [
        ("if(x > 1, 2)", {}, "a value for each case"),
        ("x = 1", {}, "To compare, write =="),
        ("mod(x)", {}, "takes two arguments"),
        ("f(x, 1)", {"f(y)": "y"}, "equations.x: f takes 1 argument, not 2"),
        ("f(x)", {"f(y)": "g(y)", "g(y)": "f(y)"}, "defined through itself"),
        ("f(x)", {"f": "1"}, "a name and arguments"),
        ("f(x)", {"f(y)": "z"}, r"functions.f\(y\): unknown name 'z'"),
        ("x", {"x(y)": "y"}, "is taken"),
        (
            "f9(x)",
            {f"f{k + 1}(y)": f"f{k}(f{k}(y))" for k in range(9)} | {"f0(y)": "y*y"},
            "limits",
        ),
    ],
)
def test_mistakes(rate, functions, advice):
    with pytest.raises(StudyError, match=advice):
        model_of(rate, functions=functions)
