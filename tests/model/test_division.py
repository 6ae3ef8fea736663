"""Where a division reaches a jump, its last bit decides."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from sweep.model.compiled import Compiled

TABLES = {"definitions": {"q": "n/d"}, "functions": {"per(a, b)": "a/b"}}
WHOLE = {
    "floor(n/49) + ceil(n/49)": lambda n, d: math.floor(n / 49) + math.ceil(n / 49),
    "floor(q) + ceil(per(n, d))": lambda n, d: math.floor(n / d) + math.ceil(n / d),
    "mod(n, d) + mod(-n, 49)": lambda n, d: n % d + -n % 49,
    "mod(q, 1) == 0": lambda n, d: n % d == 0,
    "floor(n/100*d) + floor(1/49*n)": lambda n, d: n * d // 100 + n // 49,
    "floor(n*d^-1) + floor(n/d/d)": lambda n, d: n // d + n // d**2,
    "if(n/10 <= 0.3, 1, q >= 3, 2, 4)": lambda n, d: 1 if n <= 3 else 2 if n >= 3 * d else 4,
    "if(q - 1, 0, 1) + (not q - 2)": lambda n, d: n in (d, 2 * d),
    "sign(q - 1) + 2*heaviside(q - 1)": lambda n, d: 1 + 2 * ((n > d) - (n < d)),
    "floor(max(abs(-q), 0)^2)": lambda n, d: n**2 // d**2,
    "floor(log10(1 + n))": lambda n, d: len(str(1 + n)) - 1,
}


def both_ways(formulas, n, d):
    """The compiled and the plain values, each [formula, point]."""
    equations = {"n": "0*q"} | {f"x{k}": formula for k, formula in enumerate(formulas)}
    study = {"equations": equations, "parameters": {"d": 1}, "equilibria": {}} | TABLES
    model, x = sweep.Study(study).whole, np.outer(n, np.ones(len(equations)))
    plain = [model.evaluate(rate, {"n": n, "d": d}) + 0 * n for rate in model.equations]
    return Compiled(model).field(0.0, x, d[:, None]).T[1:], np.array(plain[1:])


def test_whole_numbers_give_what_they_give_by_hand():
    points = [(k * d + more, d) for d in range(1, 200) for k in range(5) for more in (0, 1)]
    points += [(29, 100), (999, 1)]
    expected = [[float(f(*map(Fraction, point))) for point in points] for f in WHOLE.values()]
    for found in both_ways(WHOLE, *np.array(points, float).T):
        assert_array_equal(found, expected)


def test_nothing_is_nudged_across_a_jump():
    for found in both_ways(["floor(n/d)"], np.nextafter([49.0, 49.0], [0, 99]), np.full(2, 49.0)):
        assert found.tolist() == [[0, 1]]


def test_compiled_and_plain_values_agree_on_random_formulas():
    source = random.Random(0)

    def formula(depth):
        if not depth:
            return source.choice(["n", "n", "d", "q", "3", "49", "0.1", "0.7"])
        form = source.choice(
            ["({} + {})", "({} - {})", "{}*{}", "{}/d*{}", "{}/(0.1 + {}^2)", "per({}, 49)*{}"]
        )
        return form.format(formula(depth - 1), f"({formula(source.randrange(depth))})")

    # Each is at a tie but for rounding, so that any other order of operations would show.
    ties = ["floor({0}/49*49 - {0})", "ceil({0} - ({0})/d*d)", "{0} <= ({0})/10/0.1", "mod({0}, q)"]
    formulas = [source.choice(ties).format(f"({formula(3)})") for _ in range(80)]
    n, d = np.random.default_rng(0).integers(1, 200, (2, 500)) / [[1], [10]]
    compiled, plain = both_ways(formulas, n, d)
    assert_array_equal(compiled, plain)
    assert sum(len(set(values)) > 1 for values in plain) > 40


def test_through_starts_constants_events_outputs_and_axes(run):
    study = {
        "equations": {"n": "0", "a": "floor(n/d)", "b": "0", "c": "0", "e": "0", "y": "0"},
        "initial": {"n": "d", "a": 0, "b": "floor(n/d)", "c": "floor(1/49*49)", "e": 0, "y": 0},
        "events": {
            "share": {"at": [0.5], "set": {"y": "n/d"}},
            "full": {"when": "y >= 1", "set": {"e": "e + ceil(n/d)"}},
        },
        "outputs": {"whole": "floor(n/d)", "rest": "mod(n, d)"},
        "sweep": {"d": [49, 98, 103, 107]},
        "trajectories": {"t_end": 1, "points": 2},
    }
    last = run(study)["trajectories"].isel(t=-1)
    assert_allclose(last["state"][:, 1:], 1, rtol=1e-12)
    assert last["outputs"].values.tolist() == [[1, 0]] * 4


@pytest.mark.parametrize(("every", "t_end"), [(49, 490), (0.1, 1), ("1/3", "10/3")])
def test_a_sample_at_each_period_counts_each_event(run, every, t_end):
    study = {
        "equations": {"k": "0"},
        "initial": {"k": 0},
        "events": {"count": {"every": every, "set": {"k": "k + 1"}}},
        "trajectories": {"t_end": t_end, "points": 11},
    }
    assert run(study)["trajectories"]["state"].values.ravel().tolist() == list(range(11))


def test_limits_and_vanishing_shares_keep_their_values_in_a_comparison():
    rates = {"x": "x*if(x/(x + y) > 0.5, 1, 2)", "y": "-y", "z": "z/(1 - exp(-z)) > 0.5"}
    field = Compiled(sweep.Study({"equations": rates, "equilibria": {}}).model).field
    assert field(0.0, np.zeros((1, 3)), np.zeros(0)).tolist() == [[0, 0, 1]]


def test_other_divisions_by_a_constant_are_still_products():
    study = {"equations": {"x": "x/d - x^2/49 + (t > 1)"}, "parameters": {"d": 3}}
    source = Compiled(sweep.Study(study | {"initial": {"x": 1}}).model).stepper().source
    assert "/" not in source.partition("def field")[2].partition("def ")[0]
