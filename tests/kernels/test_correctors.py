"""The compiled equations of each kind of curve, against their definitions in sympy."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import sweep
from kernels.methods import steady
from sweep.analyses.continuation.setting import setting
from sweep.study.study import reduced_system

EQUATIONS = {"x": "a*x*y - x^3 + b", "y": "sin(x) - b*y*z", "z": "exp(-z) + a^2*x - y^2"}
RATE, ACROSS = 1.7, np.array([0.3, -0.5, 0.8])


@pytest.fixture(scope="module")
def plane():
    study = sweep.Study(
        {
            "equations": EQUATIONS,
            "parameters": {"b": 1, "a": 1},
            "variables": {name: {"bounds": [-3, 3]} for name in EQUATIONS},
            "continuation": {"ranges": {"a": [0.5, 2], "b": [-1, 3]}, "cycles": False},
        }
    )
    _, starts, _ = setting(study, reduced_system(study), lambda *work: list(map(*work)))
    return starts.field.whole


def defined(kind, scale):
    y, q, v = (sympy.Matrix(sympy.symbols(names)) for names in ("y:3", "q:2", "v:3"))
    last = sympy.Symbol("k")
    own = dict(zip(EQUATIONS, scale * np.array(y).ravel(), strict=True))
    own |= {"a": 0.5 + 1.5 * q[0], "b": 4 * q[1] - 1}
    f = sympy.diag(*(1 / scale).tolist()) * sympy.Matrix(
        [sympy.sympify(e, own) for e in EQUATIONS.values()]
    )
    jacobian, norm = f.jacobian(y), v.dot(v) - 1
    if kind == steady.FOLD:
        return [*y, *q, *v], [*f, *jacobian * v, norm]
    if kind == steady.HOPF:
        turned = jacobian * jacobian * v / RATE**2 + last * v
        return [*y, *q, *v, last], [*f, *turned, norm, v.dot(ACROSS.tolist())]
    return [*y, *q, *v, last], [*f + last * v, *v.T * f.jacobian([*y, q[1]]), norm]


@pytest.mark.parametrize("kind", [steady.FOLD, steady.HOPF, steady.BRANCH])
def test_values_and_derivatives(plane, kind):
    unknowns, equations = defined(kind, plane.scale)
    u, corrector = np.random.default_rng(kind).normal(size=len(unknowns)), plane.corrector(kind, 1)
    corrector = corrector.measuring(RATE, ACROSS) if kind == steady.HOPF else corrector
    exact = sympy.Matrix(equations)
    values, derivatives = sympy.lambdify(unknowns, [exact, exact.jacobian(unknowns)])(*u)
    found = corrector.linearised(u)
    assert_allclose(found[0], values.ravel(), rtol=1e-11)
    assert_allclose(found[1], derivatives, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("start", "normal"), [(np.nan, 1.0), (0.5, 0.0)])
def test_a_singular_system_or_one_without_values_does_not_converge(plane, start, normal):
    corrector = plane.freeing(0).corrector(steady.EQUILIBRIUM)
    assert not corrector.corrected(np.full(4, start), np.full(4, normal), np.zeros(4, bool), 1e-11)
