import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import dop853, populations, summary, words

METHODS = ["rk4", "stiff"]
HARVEST = populations(x="x*(1 - x) - catch") | {
    "definitions": {"catch": "if(x > 0.5, h*x, 0)"},
    "outputs": {"harvest": "catch", "open": "x > 0.5"},
}


def path(run, equations, start, t_end, points=9, method="auto", **tables):
    options = {"t_end": t_end, "points": points, "method": method, "tolerance": 1e-9}
    study = {"equations": equations, "initial": dict(zip(equations, start, strict=True))}
    series = run(study | tables | {"trajectories": options})["trajectories"]
    return series.t.values, *np.moveaxis(series.state.values, -1, 0)


@pytest.mark.parametrize("method", METHODS)
def test_dry_friction_takes_the_same_from_each_swing_until_it_sticks(run, method):
    equations = {"x": "v", "v": "-x - 0.5*sign(v)"}
    _, x, v = path(run, equations, [4.2, 0], 6 * np.pi, 7, method)
    assert_allclose(x, [4.2, -3.2, 2.2, -1.2, 0.2, 0.2, 0.2], atol=1e-8)
    assert_array_equal(v[-2:], 0)
    study = {"equations": equations, "initial": {"v": 0}, "sweep": {"x": [0.4, 0.6, 4.2, -7.1]}}
    cells = run(study | {"integrate": {"method": method, "spectrum": True}})
    assert words(cells.regime) == ["equilibrium"] * 4
    assert_allclose(cells["mean"], [[0.4, 0], [0.4, 0], [0.2, 0], [0.1, 0]], atol=2e-6)
    assert_array_equal(cells.lyapunov_spectrum, [[0, -np.inf]] * 4)


def test_a_threshold_harvest_takes_just_the_growth(run):
    tables = {"integrate": {}, "trajectories": {"t_end": 4, "points": 9}}
    cells = run(HARVEST | tables | {"initial": {"x": 0.1}, "sweep": {"h": [0.25, 0.8]}})
    assert words(cells.regime) == ["equilibrium"] * 2
    assert_allclose(cells["mean"][:, 0], [0.75, 0.5])
    for name in ("final", "minimum", "mean"):
        assert_allclose(cells["outputs"][name], [[0.1875, 1], [0.25, 0.625]], rtol=1e-6)
    series = cells["trajectories"].isel(h=1)
    t = series.t.values
    assert_allclose(series.state[:, 0], np.minimum(1 / (1 + 9 * np.exp(-t)), 0.5), rtol=1e-6)
    assert_allclose(series.outputs[:, 0], 0.25 * (t > np.log(9)))


def test_a_constant_treatment_ends_an_infection_for_good(run):
    """Wang and Ruan (2004), J. Math. Anal. Appl. 291, 775. Untreated, the infection would grow."""
    study = populations(S="4.75 - 0.1*S - S*I", I="S*I - 1.1*I - if(I > 0, 5.2, 0)")
    cells = run(study | {"initial": {"S": 47.5}, "sweep": {"I": [0, 0.01, 0.1]}, "integrate": {}})
    assert words(cells.regime) == ["equilibrium"] * 3
    assert_allclose(cells["mean"], [[47.5, 0]] * 3)
    assert cells.extinct.values.tolist() == [[False, True]] * 3


def test_a_seasonal_import_outruns_the_treatment_for_a_while(run):
    study = populations(I="1 + sin(t) - if(I > 0, 1.5, 0)") | {"forcing_period": "2*pi"}
    cell = run(study | {"initial": {"I": 1}, "integrate": {}})
    assert cell.minimum == 0
    assert_allclose(cell.maximum, 3**0.5 - np.pi / 3, rtol=1e-7)


def sliding_cycle(field, level, start):
    """One lap of a planar field(x, y, side) that slides along y = level: its times and states.

    The lap begins where the field below is tangent, and its arcs end at events.
    """

    def slide(t, z):
        below, above = (np.array(field(*z, side)) for side in (0, 1))
        return below + below[1] / (below[1] - above[1]) * (above - below)

    def meets(t, z):
        return z[1] - level if t > 1e-3 else -1

    def leaves(t, z):
        return field(*z, 0)[1]

    meets.terminal = leaves.terminal = True
    options = {"dense_output": True, "max_step": 0.1}
    free = dop853(lambda t, z: field(*z, 0), [start, level], 100, events=meets, **options)
    assert field(*free.y[:, -1], 1)[1] < 0
    held = dop853(slide, free.y[:, -1], 100, events=leaves, **options)
    states = np.hstack([arc.sol(np.linspace(0, arc.t[-1], 20_000)) for arc in (free, held)])
    return free.t[-1] + held.t[-1], states


@pytest.mark.parametrize("method", METHODS)
def test_a_block_on_a_belt_sticks_and_slips(run, method):
    equations = {"x": "v", "v": "-x - sign(v - 0.2)/(1 + 3*abs(v - 0.2))"}
    options = {"method": method, "spectrum": method == "rk4"}
    cell = run({"equations": equations, "initial": {"x": 0, "v": 0}, "integrate": options})
    period, states = sliding_cycle(
        lambda x, v, side: [v, -x + (1 - 2 * side) / (1 + 3 * abs(v - 0.2))], 0.2, 1.0
    )
    assert words(cell.regime) == "periodic"
    assert_allclose(cell.period, period, rtol=1e-7)
    assert_allclose([cell.minimum, cell.maximum], [states.min(1), states.max(1)], rtol=1e-6)
    if options["spectrum"]:
        assert_allclose(cell.lyapunov_spectrum, [0, -np.inf], atol=1e-5)


def test_a_cull_above_a_threshold_gives_a_cycle_that_slides(run):
    study = populations(x="x*(1 - x/4) - x*y/(1 + x)", y="x*y/(1 + x) - 0.4*y - cull") | {
        "definitions": {"cull": "if(y > 2, 0.5*y, 0)"},
        "outputs": {"culled": "cull", "surplus": "x*y/(1 + x) - 0.4*y"},
    }
    cell = run(study | {"initial": {"x": 1, "y": 1}, "integrate": {}})
    period, states = sliding_cycle(
        lambda x, y, side: [x * (1 - x / 4 - y / (1 + x)), y * (x / (1 + x) - 0.4 - 0.5 * side)],
        2,
        2 / 3,
    )
    assert words(cell.regime) == "periodic"
    assert_allclose(cell.period, period, rtol=1e-7)
    assert_allclose([cell.minimum, cell.maximum], [states.min(1), states.max(1)], rtol=1e-6)
    assert_allclose(*cell["outputs"]["mean"], rtol=1e-6)  # or else y would not come back


@pytest.mark.parametrize("method", METHODS)
def test_a_cell_does_not_depend_on_how_its_neighbours_slide(run, method):
    equations = {"x": "v", "v": "-x - sign(v - 0.2)/(1 + 3*abs(v - 0.2))"}
    study = {"equations": equations, "initial": {"v": 0}}
    study |= {"trajectories": {"t_end": 50, "points": 20, "method": method}}
    many, one = (run(study | {"sweep": {"x": x}}) for x in ([1, 2, 3, 4], [3]))
    assert_array_equal(many["trajectories"].state[2], one["trajectories"].state[0])


def test_exponents_allow_for_each_crossing(run):
    """Each half turn of a clock's pendulum shrinks a change of its amplitude by exp(-pi/10w).

    The Jacobian alone would give both exponents as -0.1.
    """
    study = {"equations": {"x": "v", "v": "-x - 0.2*v + sign(v)"}, "initial": {"x": 0, "v": 1}}
    cell, half = run(study | {"integrate": {"spectrum": True}}), np.pi / 0.99**0.5
    assert_allclose(cell.period, 2 * half, rtol=1e-8)
    assert_allclose(cell.maximum[0], 1 / np.tanh(0.05 * half), rtol=1e-7)
    assert_allclose(cell.lyapunov_spectrum, [0, -0.1], atol=1e-6)


def test_chaos_with_a_jump_has_its_exponents(run):
    """The jerk's Jacobian is stable everywhere: all the stretching is at the jump."""
    equations = {"x": "y", "y": "z", "z": "-0.6*z - y - 1.2*x + 2*sign(x)"}
    options = {"t_end": 4000, "spectrum": True}
    cell = run(
        {"equations": equations, "initial": {"x": 0.1, "y": 0, "z": 0}, "integrate": options}
    )
    assert words(cell.regime) == "chaotic"
    assert_allclose(cell.lyapunov_spectrum[1], 0, atol=3e-3)
    assert_allclose(cell.lyapunov_spectrum.sum(), -0.6, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_slide_follows_a_switch_that_is_curved_or_moves(run, method):
    inward = "sign(x^2 + y^2 - 1)"
    equations = {"x": f"-y - x*{inward}", "y": f"x - y*{inward}", "z": "-0.8*sign(z - sin(t))"}
    t, x, y, z = path(run, equations, [2, 0, 0.5], 5, 21, method)
    assert_allclose(x + 1j * y, np.maximum(2 * np.exp(-t), 1) * np.exp(1j * t), atol=1e-8)
    # It follows sin(t) until that falls faster than it can, and meets it again after t = 4.
    left = np.arccos(-0.8)
    expected = np.maximum(np.sin(t), np.where(t > left, 0.6 - 0.8 * (t - left), -1))
    assert_allclose(z[t >= 1], expected[t >= 1], atol=1e-8)


def test_a_cell_slides_on_two_switches_whose_jumps_add_up(run):
    equations = {"x": "0.3 - sign(x)", "y": "0.1 + sign(x)/2 - sign(y - 1)", "z": "sign(y - 1)"}
    _, x, y, z = path(run, equations, [0.7, 1.35, 0], 8)
    # y reaches its switch at t = 0.875. The sign of y - 1 is then 0.6, and from t = 1 on, 0.25.
    assert_array_equal([x[2:], y[2:]], [[0] * 7, [1] * 7])
    assert_allclose(z[1:], 0.95 + 0.25 * np.arange(8), atol=1e-8)


def test_relays_that_all_bear_on_each_other_come_to_hold_together(run):
    """The matrix is diagonally dominant, so all reach zero, and the weights are unique."""
    pull = 0.3 * np.sin(np.arange(25).reshape(5, 5) ** 2) - 2 * np.eye(5)
    equations = {
        f"x{i}": "0.1 + " + " + ".join(f"({k})*sign(x{j})" for j, k in enumerate(row))
        for i, row in enumerate(pull)
    }
    outputs = {f"s{j}": f"sign(x{j})" for j in range(5)}
    start = dict(zip(equations, [1, -2, 0.5, 3, -1], strict=True))
    cell = run({"equations": equations, "initial": start, "outputs": outputs, "integrate": {}})
    assert_array_equal(cell["mean"], 0)
    assert_allclose(cell["outputs"]["mean"], np.linalg.solve(pull, np.full(5, -0.1)))


def test_a_cell_climbs_a_staircase_to_the_step_that_holds_it(run):
    rate = "3.3 - " + " - ".join(f"0.5*(x > {k})" for k in range(1, 20))
    assert_allclose(path(run, {"x": rate}, [0], 20)[1][-1], 7)


def test_a_switch_may_depend_on_another(run):
    equations = {"x": "-sign(x - if(y > 2, 3, 1))", "y": 1, "z": "if(y > 1 and z > 0.5, -2, 1)"}
    t, x, _, z = path(run, equations, [0, 0, 0], 6, 13)
    assert_allclose(x, np.clip(t, 0, 1) + np.clip(t - 2, 0, 2), atol=1e-8)
    assert_allclose(z, np.where(t <= 1, t, 0.5), atol=1e-8)


def test_a_piece_need_have_no_value_beyond_its_switch(run):
    t, x, y = path(run, {"x": -1, "y": "if(x > 0, sqrt(x), 0) + (x > 0)"}, [1, 0], 2)
    assert_allclose(y, 1 - x.clip(0) + 2 / 3 * (1 - x.clip(0) ** 1.5), atol=1e-8)
    assert_allclose(x, 1 - t, atol=1e-12)


def test_an_event_throws_a_cell_off_its_switch_in_a_deep_dip(run):
    equations = {"x": "-sign(x - 1)", "y": "y*(100*sign(x - 1) - 50)"}
    events = {"kick": {"at": 10, "set": {"x": 9}}}
    _, x, y = path(run, equations, [1, 1], 20, 2, events=events)
    assert_allclose([x[-1], np.log(y[-1])], [1, -200], rtol=1e-7)


@pytest.mark.parametrize(
    ("equations", "rest"),
    [
        ({"x": "y", "y": "0.3 - sign(x) - y/2"}, [0, 0]),  # a fused focus
        ({"x": "y", "y": "0.3 - 2*sign(x) - sign(y)"}, [0, 0]),  # reached in a finite time
        ({"x": "2*sign(y) - sign(x)", "y": "-2*sign(x) - sign(y)"}, [0, 0]),
        ({"x": "x*(1 - x/4 - y)", "y": "y*(x - 0.4 - (x < 1))"}, [1, 0.75]),
    ],
)
def test_ever_faster_crossings_end_at_their_rest(run, equations, rest):
    cell = run({"equations": equations, "initial": {"x": 2, "y": 1}, "integrate": {}})
    assert words(cell.regime) == "equilibrium"
    assert_allclose(cell["mean"], rest, atol=1e-12)


def test_a_relay_keeps_its_swings_unless_they_are_damped(run):
    study = {"equations": {"x": "v", "v": "-sign(x) - c*v"}, "initial": {"x": 1, "v": 0}}
    cells = run(study | {"sweep": {"c": [0, 1]}, "integrate": {}})
    assert words(cells.regime) == ["periodic", "equilibrium"]
    assert_allclose(cells.period[0], 4 * 2**0.5, rtol=1e-7)


def test_a_cell_that_is_caught_between_two_switches_says_so(run):
    """Two genes repress each other. From a symmetric start, both reach their thresholds at once."""
    equations = {"x": "2*(y < 1) - x", "y": "2*(x < 1) - y"}
    cells = run(
        {"equations": equations, "initial": {"y": 0.5}, "sweep": {"x": [0.5, 0.6]}, "integrate": {}}
    )
    assert words(cells.reason) == ["sliding", "none"]
    assert_allclose(cells["mean"][1], [2, 0])


def test_swings_that_were_averaged_may_not_grow_again_unseen(run):
    equations = {"x": "v", "v": "-sign(x) - c*v", "c": -0.01}
    options = {"t_end": 300}
    cell = run({"equations": equations, "initial": {"x": 1, "v": 0, "c": 1}, "integrate": options})
    assert words(cell.reason) == "sliding"
    assert 100 < cell.time < 250  # they are least at t = 100, and as large as at first at t = 200


@pytest.mark.parametrize(
    ("equations", "time"),
    [
        ({"x": "0.3 - sign(x)*(2 + sign(y))", "y": "-sign(y)"}, 3),
        ({"x": "-(x > 0) + 2*(x/k < 0) - 1", "y": 0}, 0.5),
        ({"x": "if(x > 1, 1, -1)", "y": 0}, 0),
    ],
)
def test_a_cell_says_where_the_rule_is_not_unique(run, equations, time):
    study = {"equations": equations, "initial": {"x": 1, "y": 3}, "integrate": {}}
    cell = run(study | {"parameters": {"k": 2}} if "k" in equations["x"] else study)
    assert words(cell.reason) == "not_unique"
    assert_allclose(cell.time, time, rtol=1e-6)
    assert "more than one way on" in summary(cell)
