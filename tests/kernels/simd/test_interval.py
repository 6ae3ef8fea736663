"""Each enclosure against mpmath, at points all over seeded intervals of every size."""

import mpmath as mp
import numpy as np
import pytest

import sweep
from sweep.model.compiled import Compiled
from sweep.model.names import FUNCTIONS, LATER_FUNCTIONS

OF_ONE = "exp log ln log10 sqrt sin cos tan atan sinh cosh tanh sign floor ceil"
OF_ONE += " asin acos asinh acosh atanh erf erfc"
CASES = {f"{name}(x)": lambda x, y, f=name: getattr(mp, f)(x) for name in OF_ONE.split()} | {
    "x + y": lambda x, y: mp.fadd(x, y, exact=True),
    "x - y": lambda x, y: mp.fsub(x, y, exact=True),
    "x*y": lambda x, y: x * y,
    "x/y": lambda x, y: x / y,
    "0.1*x": lambda x, y: x / 10,
    "x^2": lambda x, y: x**2,
    "x^3": lambda x, y: x**3,
    "x^-2": lambda x, y: x**-2,
    "x^11": lambda x, y: x**11,
    "x^12": lambda x, y: x**12,
    "x^0.3": lambda x, y: x ** (mp.mpf(3) / 10),
    "x^y": lambda x, y: x**y,
    "x^(n - 6)": lambda x, y: x**-3,
    "exp(x) - 1": lambda x, y: mp.expm1(x),
    "log(1 + x)": lambda x, y: mp.log1p(x),
    "sin(x)/x": lambda x, y: mp.sinc(x),
    "x/(exp(x) - 1)": lambda x, y: x / mp.expm1(x) if x else 1,
    "x/(y + 2*x)": lambda x, y: x / (y + 2 * x),
    "abs(x)": lambda x, y: abs(x),
    "heaviside(x)": lambda x, y: (mp.sign(x) + 1) / 2,
    "min(x, y)": min,
    "max(x, y)": max,
    "mod(x, 2)": lambda x, y: mp.fsub(x, 2 * mp.floor(x / 2), exact=True),
    "atan2(x, y)": mp.atan2,
    "lgamma(x)": lambda x, y: mp.loggamma(x).real,
    "factorial(x)": lambda x, y: mp.factorial(x),
    "if(x > 0, log(x), y)": lambda x, y: mp.log(x) if x > 0 else y,
    "x < y and not x == 1": lambda x, y: int(x < y and x != 1),
    "x >= y or y != 0": lambda x, y: int(x >= y or y != 0),
}


@pytest.fixture(scope="module")
def enclosures():
    equations = {f"f{i}": formula for i, formula in enumerate(CASES)} | {"x": "0", "y": "0"}
    study = {"equations": equations, "parameters": {"n": 3}, "initial": dict.fromkeys(equations, 0)}
    field = Compiled(sweep.Study(study).whole).field

    def enclosures(low, high):
        low, high = (np.pad(end, ((0, 0), (len(CASES), 0))) for end in (low, high))
        return field.enclosure(0.0, 0.0, low, high, np.array([3.0]))

    return enclosures


def boxes(count):
    random, shape = np.random.default_rng(0), (count, 2)
    kinds = [
        random.uniform(-4, 4, shape),
        random.choice([-1, 1], shape) * 10 ** random.uniform(-320, 3, shape),
        random.integers(-3, 4, shape) * random.choice([0.5, 1, np.pi / 2], shape),
    ]
    one = np.choose(random.integers(3, size=shape), kinds)
    widths = random.choice([0, 1, -1], shape) * 10 ** random.uniform(-16, 1, shape)
    other = np.where(random.random(shape) < 0.3, random.permutation(one), one + widths)
    return np.minimum(one, other), np.maximum(one, other)


def value(function, point):
    """None where it has no real one."""
    try:
        found = function(*map(mp.mpf, point))
    except (ZeroDivisionError, ValueError):
        return None
    return None if isinstance(found, mp.mpc) or not mp.isfinite(found) else found


def test_the_cases_have_every_function():
    assert all(f"{name}(" in " ".join(CASES) for name in (*FUNCTIONS, *LATER_FUNCTIONS))


def test_every_value_lies_within_its_enclosure(enclosures):
    low, high = boxes(250)
    inner = np.clip(low + np.random.default_rng(1).random(low.shape) * (high - low), low, high)
    points = low, high, inner, np.clip(0.0, low, high), np.column_stack([low[:, 0], high[:, 1]])
    found = enclosures(low, high)
    with mp.workdps(40):
        for k, (formula, function) in enumerate(CASES.items()):
            for box in range(len(low)):
                least, most = (float(end[box, k]) for end in found)
                for exact in (value(function, each[box].tolist()) for each in points):
                    assert exact is None or least <= exact <= most, (formula, low[box], high[box])


def test_the_enclosure_of_a_point_is_a_few_digits_wide(enclosures):
    point = np.array([[0.3, 0.7], [1.7, 2.2]])
    low, high = enclosures(point, point)
    assert (high - low <= 1e-12 * np.abs(high))[low <= high].all()


def test_infinite_ends_signs_and_empty_sets(enclosures):
    low, high = enclosures(np.array([[0, 0], [-np.inf, 1]]), np.array([[np.inf, 1], [-1, 1.0]]))
    found = {name: np.column_stack([low[:, k], high[:, k]]) for k, name in enumerate(CASES)}
    assert found["x*y"][0].tolist() == found["x/y"][0].tolist() == [0, np.inf]
    assert found["sin(x)"].tolist() == [[-1, 1], [-1, 1]]
    assert found["sqrt(x)"].tolist() == [[0, np.inf], [np.inf, -np.inf]]
    np.testing.assert_allclose(found["exp(x)"][1], [0, np.exp(-1)], 1e-13)
