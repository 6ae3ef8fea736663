"""Newton's method and the bracketing solver, on stacks of problems with closed forms."""

import numpy as np
from numpy.testing import assert_allclose

from sweep.numerics import brackets
from sweep.numerics.newton import newton


def square_roots(squares, steps):
    def correction(squares, x, _):
        step = np.where(squares < 0, np.nan, (squares - x**2) / (2 * x))
        return step, np.abs(step[:, 0]) < 1e-9 * x[:, 0]

    return newton(correction, squares[:, None], np.ones((len(squares), 1)), steps)


def test_each_problem_converges_gives_up_or_runs_out_by_itself():
    squares = np.array([2.0, -1.0, 1e30, 1.0, 50.0])
    x, converged = square_roots(squares, 10)
    assert converged.tolist() == [True, False, False, True, True]
    assert_allclose(x[converged, 0], np.sqrt(squares[converged]), rtol=1e-15)
    alone = [square_roots(squares[[k]], 10)[0][0] for k in range(len(squares))]
    np.testing.assert_array_equal(x, alone)


def zeros_of(function, levels):
    trials = []

    def trial(rows, a, b, share):
        trials.append(x := a + share * (b - a))
        return x, function(x - levels[rows]), np.abs(x - b) < 1e-14

    a, b = 0 * levels, 0 * levels + 1
    return brackets.zeros(trial, a, b, function(a - levels), function(b - levels)), len(trials)


def test_a_smooth_zero_takes_few_trials_and_a_jump_is_still_found():
    levels = np.random.default_rng(0).random(200)
    found, trials = zeros_of(np.expm1, levels)
    assert_allclose(found, levels, atol=1e-14)
    assert trials <= 10
    assert_allclose(zeros_of(np.sign, levels)[0], levels, atol=1e-11)
