"""Cycles that graze, cross and slide, against closed forms and against scipy with events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from tests.support import words

GROWTH = "(m - x^2 - y^2)"  # alone, it makes a circle of radius sqrt(m)
EXACT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}


@pytest.fixture
def follow(run):
    def follow(equations, more=None, **ranges):
        return run({"equations": equations, "continuation": {"ranges": ranges}} | (more or {}))

    return follow


def branch(results, kind="cycle", number=0):
    table = results["branches"].to_dataset()
    own = table.isel(branch=np.flatnonzero(table.kind == kind)[number])
    return own.dropna("node", subset=["period"])


def along(table, name):
    return table.parameters.sel(parameter=name).values


def points(results, kind, name):
    table = results["bifurcations"]
    return along(table, name)[table.kind == kind]


def circle(push):
    return {"x": f"{GROWTH}*x - y + {push}", "y": f"x + {GROWTH}*y"}


def test_a_circle_grazes_a_kink_along_a_parabola(follow):
    results = follow(circle("-max(x - c, 0)"), {"parameters": {"c": 0.5}}, m=[-1, 1], c=[0.1, 0.9])
    assert_allclose(points(results, "grazing", "m"), [0.25], atol=1e-7)
    assert along(branch(results), "m")[-1] == pytest.approx(1)
    curve = branch(results, "grazing")
    assert_allclose(along(curve, "m"), along(curve, "c") ** 2, atol=1e-6)
    assert np.ptp(along(curve, "c")) == pytest.approx(0.8)
    assert results["regions"].stable_cycles.values.tolist() == [0, 1, 1]


def test_a_cycle_ends_where_it_grazes_a_switch_that_repels(follow):
    cycle = branch(follow(circle("0.4*heaviside(x - 0.5)"), m=[-1, 1]))
    assert along(cycle, "m")[-1] == pytest.approx(0.25, abs=1e-7)
    assert "leads away" in cycle.ending.values[1]


def test_neither_an_idle_switch_nor_the_order_of_two_kinks_is_grazing(follow):
    """The inner maximum has a switch at x = 0.3, where the outer one overrules it."""
    equations = circle("-0.2*max(max(x - 0.5, -0.2), 0)") | {
        "y": f"x + {GROWTH}*y - 0.1*max(y - 0.6, 0)"
    }
    results = follow(equations, m=[-1, 1.5])
    cycle, grazing = branch(results), points(results, "grazing", "m")
    tops = [cycle.maximum.values[along(cycle, "m") == m][0, k] for k, m in enumerate(grazing)]
    assert_allclose(tops, [0.5, 0.6], atol=1e-6)
    assert along(cycle, "m")[-1] == pytest.approx(1.5)


@pytest.mark.parametrize("more", [{}, {"z": "x - z"}], ids=["planar", "with a follower"])
def test_the_multipliers_of_a_clock_allow_for_its_kicks(follow, more):
    """Each half swing takes an amplitude A to F + (A + F) rho, so the multiplier is rho^2.

    The divergence alone would give rho^4.
    """
    equations = {"x": "v", "v": "-x - 2*d*v + 0.3*sign(v)"} | more
    cycle = branch(follow(equations, {"initial": dict.fromkeys(equations, 1)}, d=[0.1, 0.5]))
    d = along(cycle, "d")
    period = 2 * np.pi / np.sqrt(1 - d**2)
    rho = np.exp(-d * period / 2)
    assert np.ptp(d) == pytest.approx(0.4)
    assert_allclose(cycle.period, period, rtol=1e-8)
    assert_allclose(cycle.maximum[:, 0], 0.3 * (1 + rho) / (1 - rho), rtol=1e-7)
    exact = np.column_stack([rho**2, np.exp(-period)])[:, : len(equations) - 1]
    assert_allclose(cycle.eigenvalues[:, : len(equations) - 1], exact, rtol=1e-5)


def test_stick_and_slip_on_a_belt(follow):
    """An unstable cycle grows up to the speed of the belt, and turns back as one that sticks."""
    results = follow({"x": "v", "v": "-x - 0.1*v - sign(v - b)/(1 + 3*abs(v - b))"}, b=[0.1, 3])
    cycle, [turn] = branch(results), points(results, "grazing", "b")
    b, sticks = along(cycle, "b"), cycle.eigenvalues.values[:, 0] == 0
    assert b.max() == turn
    assert b[-1] == pytest.approx(0.1)
    assert set(words(cycle.stability[sticks])) == {"stable"}
    assert set(words(cycle.stability[: sticks.argmax()])) == {"unstable"}
    for speed, period in zip(b[sticks][3::5], cycle.period.values[sticks][3::5], strict=True):

        def slip(t, z, speed=speed):
            return [z[1], -z[0] - 0.1 * z[1] + 1 / (1 + 3 * (speed - z[1]))]

        def caught(t, z, speed=speed):
            return z[1] - speed if t > 1 else -1.0

        caught.terminal, release = True, 1 - 0.1 * speed
        run = solve_ivp(slip, (0, 50), [release, speed], events=caught, max_step=0.02, **EXACT)
        assert period == pytest.approx(run.t[-1] + (release - run.y[0, -1]) / speed, rel=1e-6)


def test_a_cycle_that_is_born_within_a_switch_and_leaves_it(follow):
    """It slides on z = 0, as a circle of radius sqrt(-m), while |x| < 0.7."""
    growth = "(m + x^2 + y^2)"
    equations = {"x": f"{growth}*x - y + z", "y": f"x + {growth}*y", "z": "x - z - 0.7*sign(z)"}
    results = follow(equations, m=[-0.8, 0.5])
    assert_allclose(points(results, "grazing", "m"), [-0.49], atol=1e-6)
    m = along(cycle := branch(results), "m")
    assert m.min() == pytest.approx(-0.8)
    exact = np.column_stack([np.exp(-4 * np.pi * m), 0 * m])
    assert_allclose(cycle.eigenvalues[m > -0.48, :2], exact[m > -0.48], rtol=1e-5, atol=1e-10)


def lap(rate, start, period):
    """Kinks need no events if the steps are short."""
    return solve_ivp(rate, (0, period), start, max_step=period / 200, **EXACT).y[:, -1]


def test_an_unstable_cycle_is_born_at_a_border(follow):
    """Both pieces are linear, so its size is in proportion to m."""
    cycle = branch(follow({"x": "0.8*max(x, 0) - 0.2*x - y", "y": "x - m"}, m=[-0.5, 0.6]))
    m, state = along(cycle, "m"), cycle.state.values
    assert_allclose(np.sort(m[[0, -1]]), [-0.5, 0], atol=1e-3)
    assert set(words(cycle.stability)) == {"unstable"}
    assert_allclose(cycle.maximum[:, 0] / m, cycle.maximum[0, 0] / m[0], rtol=1e-5)
    k = m.argmin()

    def rate(t, z):
        return [0.8 * max(z[0], 0) - 0.2 * z[0] - z[1], z[0] - m[k]]

    assert_allclose(lap(rate, state[k], cycle.period.values[k]), state[k], atol=1e-5)


def test_the_cycle_of_a_grazer_that_phosphorus_limits(follow):
    """Loladze, Kuang and Elser 2000, Bull. Math. Biol. 62, 1137."""
    equations = {
        "x": "1.2*x*(1 - x/min(K, (0.025 - 0.03*y)/0.0038)) - 0.81*x*y/(0.25 + x)",
        "y": "0.8*min(1, (0.025 - 0.03*y)/(0.03*x))*0.81*x*y/(0.25 + x) - 0.25*y",
    }
    bounds = {"variables": {"x": {"bounds": [0, 2.2]}, "y": {"bounds": [0, 0.83]}}}
    results = follow(equations, bounds, K=[0.3, 1.2])
    cycle, [grazing] = branch(results), points(results, "grazing", "K")
    capacity = along(cycle, "K")
    assert capacity[0] == pytest.approx(0.25 + 2 * 0.25**2 / (0.8 * 0.81 - 0.25), abs=1e-4)
    assert_allclose(points(results, "infinite_period", "K"), points(results, "fold", "K"), 1e-5)

    def rate(t, z, k):
        x, y = z
        eaten, left = 0.81 * x * y / (0.25 + x), 0.025 - 0.03 * y
        grown = 1.2 * x * (1 - x / min(k, left / 0.0038))
        return [grown - eaten, 0.8 * min(1, left / (0.03 * x)) * eaten - 0.25 * y]

    def peak(t, z, k):
        return sum(rate(t, z, k))

    for wanted in (grazing, 0.7, 0.95):
        node = cycle.isel(node=np.abs(capacity - wanted).argmin())
        k, start, period = along(node, "K"), node.state.values, float(node.period)
        run = solve_ivp(rate, (0, period), start, args=(k,), events=peak, max_step=0.1, **EXACT)
        assert_allclose(run.y[:, -1], start, rtol=1e-5)
        if wanted == grazing:  # the quality of the food begins to count where x + y = P / theta
            assert run.y_events[0].sum(axis=1).max() == pytest.approx(0.025 / 0.03, abs=1e-6)


def test_a_square_wave_of_any_duty(follow):
    more = {"forcing_period": 1, "initial": {"x": 0.1}}
    results = follow({"x": "if(mod(t, 1) < d, 1, 0) - x"}, more, d=[0.1, 0.9])
    d = along(cycle := branch(results), "d")
    assert np.ptp(d) == pytest.approx(0.8)
    assert not results["bifurcations"].kind.size
    assert_allclose(cycle.maximum[:, 0], np.expm1(-d) / np.expm1(-1), rtol=1e-8)
    assert_allclose(cycle.eigenvalues[:, 0], np.exp(-1), rtol=1e-7)
    assert not results["branches"].attrs["notes"]


def test_a_cycle_that_meets_a_node_on_the_switch_has_an_infinite_period(follow):
    """Welander's (1982) ocean. The node (1/2, 1/3) reaches the switch at eps = -1/15."""
    equations = {"T": "1 - T - k*T", "S": "(1 - S)/2 - k*S"}
    more = {"definitions": {"k": "heaviside(S - 0.8*T - eps)"}, "initial": {"T": 0.5, "S": 0.3}}
    results = follow(equations, more, eps=[-0.15, -0.01])
    assert_allclose(points(results, "infinite_period", "eps"), [-1 / 15], atol=1e-8)
    assert not len(points(results, "grazing", "eps"))
