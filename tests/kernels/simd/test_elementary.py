"""Each function of the language against mpmath, through the product's own code generator."""

import re

import mpmath
import numpy as np
import pytest
from llvmlite import ir

import sweep
from kernels.codegen import native
from kernels.table import Traits
from sweep.model.compiled import Compiled

RANDOM = np.random.default_rng(0)
ANY = np.concatenate(
    [
        RANDOM.uniform(-4, 4, 500),
        RANDOM.uniform(-760, 760, 300),
        RANDOM.choice([-1, 1], 600) * 10 ** RANDOM.uniform(-323, 308, 600),
        10 ** RANDOM.uniform(-9, 9, 300),
        np.pi / 2 * RANDOM.integers(1, 6_000_000, 200),
        1 + RANDOM.normal(size=100) * 1e-6,
        [708.9, 709.1, 709.78, 710.4, -708.5, -745.1, 5e-324, 1.7e308, 1e22],
    ]
)
SPECIAL = np.array([0.0, -0.0, 1.0, -1.0, 2.0, -2.5, np.inf, -np.inf, np.nan])

# The formula, numpy's function for special values, mpmath's for the rest, and the ulp allowed.
CASES = [
    ("exp(x)", np.exp, mpmath.exp, 1.5),
    ("exp(x) - 1", np.expm1, mpmath.expm1, 2.5),
    ("log(x)", np.log, mpmath.log, 1.5),
    ("log(1 + x)", np.log1p, mpmath.log1p, 2),
    ("log10(x)", np.log10, mpmath.log10, 3),
    ("sqrt(x)", np.sqrt, mpmath.sqrt, 0.5),
    ("sin(x)", np.sin, mpmath.sin, 3),
    ("cos(x)", np.cos, mpmath.cos, 3),
    ("tan(x)", np.tan, mpmath.tan, 5),
    ("atan(x)", np.atan, mpmath.atan, 2.5),
    ("sinh(x)", np.sinh, mpmath.sinh, 3),
    ("cosh(x)", np.cosh, mpmath.cosh, 2),
    ("tanh(x)", np.tanh, mpmath.tanh, 3.5),
    ("abs(x)", np.abs, abs, 0),
    ("sign(x)", np.sign, mpmath.sign, 0),
    ("heaviside(x)", lambda x: np.heaviside(x, 0.5), lambda x: int(x > 0), 0),
    ("min(x, 1)", lambda x: np.minimum(x, 1), lambda x: min(x, 1), 0),
    ("max(1, x)", lambda x: np.maximum(x, 1), lambda x: max(x, 1), 0),
]


@pytest.fixture(scope="module")
def function():
    formulas = [case[0] for case in CASES] + ["x^y"]
    equations = {f"f{i}": formula for i, formula in enumerate(formulas)}
    study = {"equations": equations, "parameters": {"x": 1, "y": 1}}
    return Compiled(sweep.Study(study | {"initial": dict.fromkeys(equations, 0)}).model).field


def values(function, x, y=1.0):
    return function(0.0, np.zeros((len(x), function.n)), np.stack(np.broadcast_arrays(x, y), 1))


def worst_ulp(computed, exact, rough):
    """Where the result is finite and not 0, the error in ulp. Elsewhere it must equal numpy's."""
    ordinary = np.isfinite(rough) & (rough != 0)
    np.testing.assert_array_equal(computed[~ordinary], rough[~ordinary])
    with mpmath.workdps(40):
        return max(
            abs(mpmath.mpf(computed[i]) - exact(i)) / np.spacing(abs(rough[i]))
            for i in np.flatnonzero(ordinary)
        )


@pytest.mark.parametrize("index", range(len(CASES)), ids=[case[0] for case in CASES])
def test_within_a_few_ulp_everywhere(function, index):
    _, rough, exact, allowed = CASES[index]
    with np.errstate(all="ignore"):
        computed = values(function, ANY)[:, index]
        assert worst_ulp(computed, lambda i: exact(mpmath.mpf(ANY[i])), rough(ANY)) <= allowed
        np.testing.assert_allclose(values(function, SPECIAL)[:, index], rough(SPECIAL), rtol=1e-15)


@pytest.mark.parametrize("spread", [3, 64, 1e4])
def test_powers(function, spread):
    y = np.random.default_rng(1).uniform(-spread, spread, len(ANY))
    y[::10] = y[::10].round()
    with np.errstate(all="ignore"):
        computed = values(function, ANY, y)[:, -1]
        assert worst_ulp(computed, lambda i: mpmath.mpf(ANY[i]) ** y[i], ANY**y) <= 2.5
        x, y = (a.ravel() for a in np.meshgrid(SPECIAL, SPECIAL))
        np.testing.assert_allclose(values(function, x, y)[:, -1], x**y, rtol=1e-15)


def test_the_stepper_does_its_arithmetic_in_vectors():
    study = {"equations": {"x": "exp(-x) + sin(x)*tanh(x) + x^0.7 + log(x)"}, "initial": {"x": 1}}
    stepper, module = Compiled(sweep.Study(study).model).stepper(), ir.Module()
    traits = Traits("rk4", False, (False,), (False,), (0.0,), (), (), 0)
    native._stepping(module, stepper.source, stepper.layout, traits)
    code = str(module)
    operations = re.findall(r"= (?:fadd|fsub|fmul|fdiv) (?:contract )?(<8 x double>|double)", code)
    assert operations.count("<8 x double>") > 100
    assert operations.count("double") < 0.02 * len(operations)
