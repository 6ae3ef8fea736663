import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import StudyError
from sweep.model.expression import evaluate, text
from sweep.model.parser import parse

VALUES = {"gamma": 2.0, "N": 3.0, "K": 5.0, "x": 7.0, "x1": 11.0, "y": 0.5, "mu": 13.0}
VALUES |= {"lambda": 17.0, "E": 19.0, "I": 23.0, "S": 29.0, "k": 31.0, "t": 1.0}


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("-x^2", -49),
        ("2**3**2", 512),
        ("2^-1*x", 3.5),
        ("x/2/y", 7),
        ("x - -y*-2", 6),
        ("lambda + E*I - S + k/K", 431.2),
        ("ln(exp(2)) + log10(1e3) + min(1, 2, y) + heaviside(0)", 6),
        ("cos(pi)", -1),
        ("γ·N(1 − N/K)", 2.4),
        ("γ N − γ N²/K", 2.4),
        ("2x", 14),
        ("x₁ × 2", 22),
        ("x⁻¹", 1 / 7),
        ("µ + μ", 26),
        ("𝑥\u00a0∗\u200b[1 – y]", 3.5),
        ("1e−3 x", 0.007),
        ("√(x + 2) ÷ N", 1),
        ("x^2 y", 24.5),
        ("(x + 1)(y + 1)", 12),
        ("max(0,5*y)", 2.5),
    ],
)
def test_values(source, value):
    assert evaluate(parse(source, VALUES), VALUES) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("source", "cause", "marked"),
    [
        ("x/N K", "ambiguous", "K"),
        ("1/2x", "ambiguous", "x"),
        ("x/N(1 + y)", "ambiguous", "("),
        ("x^2y", "ambiguous", "y"),
        ("x(t) + 1", "ambiguous", "x"),
        ("1 + xy", "Did you mean 'x*y'", "xy"),
        ("γN", "Did you mean 'gamma*N'", "γN"),
        ("gama*x", "Did you mean 'gamma'", "gama"),
        ("0,5*x", "decimal comma", ","),
        ("exp(0,5)", "decimal comma", ","),
        ("min(x, 0,5)", "decimal comma", ","),
        ("“x”", "curly quote", "“"),
        ("e^x", "exp(x)", "e"),
        ("Exp(x)", "Did you mean 'exp'", "Exp"),
        ("sin x", "sin(x)", "sin"),
        ("x*(1 - y", "never closed", "("),
        ("x + y)", "belongs to nothing", ")"),
        ("x + * y", "missing", "*"),
        ("x 2", "operator is missing", "2"),
        ("x + 9^9^9^9", "no finite value", "9^9^9"),
        ("x/(1 - 1)", "no finite value", "/(1 - 1)"),
        ("__import__('os')", "right-hand side", "'"),
        ("x.real", "dot", "."),
    ],
)
def test_errors_name_the_cause_and_point_at_the_place(source, cause, marked):
    with pytest.raises(StudyError) as error:
        parse(source, VALUES)
    message, shown, marks = str(error.value).split("\n")
    assert cause in message
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize("source", ["(" * 5000 + "x", "x^" * 5000 + "x", "√" * 5000, "sin(" * 5000])
def test_deep_nesting_is_refused(source):
    with pytest.raises(StudyError, match="nested"):
        parse(source, VALUES)


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y", "N", "2.0", "0.25"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "-{}", "atan({})", "({})**2"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
    ),
    max_leaves=12,
)


@given(ARITHMETIC)
def test_agrees_with_python_and_survives_printing(source):
    try:
        expected = eval(source, {"atan": math.atan}, VALUES)
    except ZeroDivisionError:
        return
    tree = parse(source, VALUES)
    assert evaluate(tree, VALUES) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert parse(text(tree), VALUES) == tree


PIECES = [*"xy019.,+-*/^()[]√²⁻₁ eπ½\n", "sin", "max", "1e308", "**"]


@settings(max_examples=500)
@given(st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES)).map("".join)))
def test_any_text_parses_or_gets_a_message(source):
    with contextlib.suppress(StudyError):
        tree = parse(source, VALUES)
        assert text(parse(text(tree), VALUES)) == text(tree)
