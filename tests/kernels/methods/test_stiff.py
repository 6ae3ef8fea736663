import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from kernels import routines, table
from sweep.systems.ode import stiffness
from tests.kernels.methods.test_stepping import ENDS, FORCED, ratio_dependent, table_of
from tests.support import RATIO, dop853, populations, words

ROBERTSON = populations(a="-0.04*a + 1e4*b*c", b="0.04*a - 1e4*b*c - 3e7*b^2", c="3e7*b^2") | {
    "initial": {"a": 1, "b": 0, "c": 0}
}
HIRES = {
    "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
    "y2": "1.71*y1 - 8.75*y2",
    "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
    "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
    "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
    "y6": "-280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
    "y7": "280*y6*y8 - 1.81*y7",
    "y8": "-280*y6*y8 + 1.81*y7",
}
OREGONATOR = {
    "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
    "y": "(z - (1 + x)*y)/77.27",
    "z": "0.161*(x - z)",
}
VAN_DER_POL = {"equations": {"x": "y", "y": "mu*((1 - x^2)*y - x)"}, "initial": {"x": 2, "y": 0}}
# The circle r = 1 attracts at the rate 2, and z follows x at the rate k.
FOLLOWER = {
    "equations": {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)", "z": "k*(x - z)"},
    "parameters": {"k": 1e7},
    "initial": {"x": 0.5, "y": 0, "z": 0},
}


def radau(equations, start, t_end):
    code = compile(f"[{', '.join(equations.values())}]".replace("^", "**"), "model", "eval")

    def field(t, u):
        return eval(code, {}, dict(zip(equations, u, strict=True)))

    return solve_ivp(field, (0, t_end), start, "Radau", rtol=1e-9, atol=1e-14).y[:, -1]


@pytest.mark.parametrize(
    ("study", "exact"),
    [
        (
            {"model": RATIO},
            [dop853(ratio_dependent, [0.3, 0.15], t, rtol=1e-13).y[:, -1] for t in ENDS],
        ),
        (FORCED, np.exp(np.sin(ENDS))[:, None]),
    ],
)
def test_convergence_is_of_order_five_at_least(study, exact):
    errors = []
    for step in (1 / 4, 1 / 8, 1 / 16):
        stepper, cells = table_of(study | {"integrate": {"method": "stiff"}}, 0.0)
        cells = np.repeat(cells, len(ENDS), axis=0)
        cells[:, table.STOP], cells[:, table.TOLERANCE] = ENDS, 1.0
        cells[:, table.STEP] = cells[:, table.MAX_STEP] = step / table.BURST
        stepper.advance(cells)
        errors.append(np.abs(cells[:, stepper.layout.state :] - exact).max())
    # The leading term is so small that the next one often shows.
    assert (-np.diff(np.log2(errors)) > 4.8).all()


def test_one_long_step_damps_a_fast_mode_entirely():
    study = {"equations": {"x": "1e12*(1 - x)"}, "initial": {"x": 2}}
    stepper, cells = table_of(study | {"integrate": {"method": "stiff"}}, 1.0)
    cells[:, table.STEP], cells[:, table.TOLERANCE] = 1 / table.BURST, 1e6
    stepper.advance(cells)
    assert cells[0, table.TAKEN] == table.BURST
    assert_allclose(cells[0, stepper.layout.state], 1, atol=1e-10)


@pytest.mark.parametrize(
    ("study", "t_end", "published"),
    [
        # Mazzia and Magherini, Test set for initial value problem solvers, release 2.4 (2008).
        (ROBERTSON, 1e11, [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]),
        (
            {"equations": OREGONATOR, "initial": {"x": 1, "y": 2, "z": 3}},
            360,
            [1.000814870318523, 1228.178521549917, 132.0554942846706],
        ),
        (VAN_DER_POL | {"parameters": {"mu": 1e6}}, 2, [1.706167732170469, -0.8928097010248125]),
    ],
    ids=["Robertson", "Oregonator", "van der Pol"],
)
def test_published_problems_at_default_settings(run, study, t_end, published):
    cell = run(study | {"integrate": {"t_end": t_end, "stop_early": False}})
    assert_allclose(cell.final, published, rtol=1e-6)
    assert cell.time / cell.step < 1e5


def test_hires(run):
    start = dict.fromkeys(HIRES, 0.0) | {"y1": 1, "y8": 0.0057}
    cell = run({"equations": HIRES, "initial": start, "integrate": {"t_end": 321.8122}})
    assert_allclose(cell.final, radau(HIRES, list(start.values()), 321.8122), rtol=1e-6)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-7])
def test_robertson_comes_to_rest_where_its_total_says(run, tolerance):
    cell = run(ROBERTSON | {"integrate": {"tolerance": tolerance}})
    assert words(cell.regime) == "equilibrium"
    assert_allclose(cell["mean"], [0, 0, 1], atol=1e-12)


def test_a_relaxation_oscillator_has_its_asymptotic_period(run):
    cell = run(VAN_DER_POL | {"parameters": {"mu": 1e12}, "integrate": {}})
    # Dorodnitsyn: 3 - 2 ln 2 + 3 a eps^(2/3), with a the first zero of Ai(-x).
    assert_allclose(cell.period, 3 - 2 * np.log(2) + 3 * 2.338107e-8, rtol=1e-7)


def test_a_fast_variable_is_right_between_the_steps(run):
    study = {"equations": {"x": "-1e8*(x - sin(t)) + cos(t)"}, "initial": {"x": 0}}
    series = run(study | {"trajectories": {"t_end": 3000}})["trajectories"]
    assert_allclose(series.state[:, 0], np.sin(series.t), atol=1e-6)


def test_every_analysis_takes_stiff_cells(run):
    tables = {
        "sweep": {"k": [1, 1e7]},
        "integrate": {"spectrum": True},
        "orbit_diagram": {"variable": "z", "points": 3},
        "hysteresis": {},
        "basins": {"samples": 16},
        "variables": {"x": {"bounds": [-2, 2]}},
    }
    results, height = run(FOLLOWER | tables), [0.5**0.5, 1]
    assert_allclose(results.period, 2 * np.pi, rtol=1e-6)
    assert_allclose(results.lyapunov_spectrum, [[0, -1, -2], [0, -2, -1e7]], rtol=1e-3, atol=1e-3)
    assert_allclose(results["orbit_diagram"].state[:, -1, 2], height, rtol=1e-5)
    assert_allclose(results["hysteresis"].maximum[:, 1, 2], height, rtol=1e-5)
    assert_allclose(results["basins"].fraction[:, 0], 1)


def test_stiff_chaos_has_the_exponent_of_its_slow_part(run):
    lorenz = {"x": "10*(w - x)", "y": "28*x - y - x*z", "z": "x*y - 8/3*z", "w": "1e8*(y - w)"}
    study = {"equations": lorenz, "initial": dict.fromkeys(lorenz, 1), "integrate": {"t_end": 1500}}
    cell = run(study)
    assert words(cell.regime) == "chaotic"
    assert_allclose(cell.lyapunov_exponent, 0.9056, rtol=0.05)  # Sprott (2003)


def test_stiff_cells_in_logarithms(run):
    """e follows i at once, so both fall by 1000 e-folds, and then rise by as many."""
    study = populations(e="1e6*(i - e)", i="(s - 1)*e", s="1/2000")
    study |= {
        "initial": {"e": 1, "i": 1, "s": 0},
        "integrate": {"t_end": 4000, "stop_early": False},
    }
    # The slow eigenvalue is g - g^2/k, with g = s - 1, and a start on e = i is 1/k off its mode.
    assert_allclose(run(study).final[1], np.exp(-4000 / 3e6), rtol=2e-5)


def test_a_long_chain_from_zero_neither_collapses_nor_diverges(run):
    rates = np.where(np.arange(40) % 2, 1e5, 1.0)
    chain = {f"x{i}": f"{rates[i - 1]}*x{i - 1} - {rates[i]}*x{i}" for i in range(1, 40)}
    study = populations(x0="1 - x0", **chain)
    study |= {"initial": dict.fromkeys(study["equations"], 0), "integrate": {}}
    assert_allclose(run(study)["mean"], 1 / rates, rtol=1e-9)
    assert words(run(study, "integrate.t_end=10").regime) == "undecided"


def test_three_hundred_variables(run):
    """Diffusion on a ring: a cosine keeps its shape."""
    n, wave = 300, np.cos(2 * np.pi * np.arange(300) / 300)
    ring = {f"u{i}": f"1e4*(u{(i - 1) % n} - 2*u{i} + u{(i + 1) % n})" for i in range(n)}
    study = {"equations": ring, "initial": dict(zip(ring, 2 + wave, strict=True))}
    series = run(study | {"trajectories": {"t_end": 1, "points": 2}})["trajectories"]
    assert_allclose(series.state[-1], 2 + wave * np.exp(-4e4 * np.sin(np.pi / n) ** 2), rtol=1e-7)


def test_where_the_driver_pauses_changes_nothing(monkeypatch):
    study = VAN_DER_POL | {"sweep": {"mu": {"from": 1, "to": 1e6, "points": 99, "scale": "log"}}}
    stepper, cells = table_of(study, 2.0)
    cells[40:, table.STIFF] = 1
    paused = cells.copy()
    stepper.advance(cells)
    monkeypatch.setattr(routines, "_FIRST_WORK", 1000)
    monkeypatch.setattr(routines, "_CALL_SECONDS", 0)
    stepper.advance(paused)
    assert (cells[:, table.STATUS] == table.Status.REACHED).all()
    assert_array_equal(paused, cells)


def test_a_slow_reaction_beside_fast_binding_is_not_taken_for_rest(run):
    binding = "1e9*S*E - 1e4*C"
    study = populations(S=f"-({binding})", E=f"k*C - ({binding})", C=f"{binding} - k*C", P="k*C")
    study |= {"initial": {"S": 1, "E": 1e-3, "C": 0, "P": 0}, "sweep": {"k": [1e-3, 1]}}
    assert_allclose(run(study | {"integrate": {}})["mean"], [[0, 1e-3, 0, 1]] * 2, atol=1e-9)


def test_a_saturated_switch_has_one_equilibrium(run):
    """Goldbeter and Koshland's, with equal enzymes: by symmetry W = X."""
    study = populations(
        W="-a*W*E + d*C + k*D",
        E="-a*W*E + (d + k)*C",
        C="a*W*E - (d + k)*C",
        X="-a*X*F + d*D + k*C",
        F="-a*X*F + (d + k)*D",
        D="a*X*F - (d + k)*D",
    )
    study["initial"] = {"W": 1, "E": 1e-3, "C": 0, "X": 0, "F": 1e-3, "D": 0}
    study |= {"parameters": {"a": 1e9, "d": 1e4, "k": 0.01}, "integrate": {}}
    results = run(study | {"equilibria": {"algebra_seconds": 0}})
    assert_allclose(results["equilibria"].state[:, [0, 3]], [[0.499, 0.499]], rtol=1e-4)
    assert_allclose(results["mean"][[0, 3]], 0.499, rtol=1e-4)
    assert_allclose(results.final[1] + results.final[2], 1e-3, rtol=1e-12)


def test_a_cell_that_is_taken_for_stiff_by_mistake_loses_few_steps(run, monkeypatch):
    study = {"equations": {"x": "-y", "y": "x"}, "initial": {"x": 1, "y": 0}}
    study["integrate"] = {"t_end": 1e4, "tolerance": 1e-11, "stop_early": False}
    undisturbed = run(study)
    monkeypatch.setattr(stiffness, "STIFF", 0.0)
    monkeypatch.setattr(stiffness, "STILL_STIFF", 0.0)
    misled = run(study)
    assert_allclose(misled.final, [np.cos(1e4), np.sin(1e4)], atol=1e-6)
    assert misled.step > 0.2 * undisturbed.step


def test_a_stock_that_a_saturated_enzyme_drains_is_no_endless_supply(run):
    """The product grows as t for as long as there is substrate, and then decays."""
    binding = "1e9*S*E - 1e4*C"
    study = populations(S=f"-({binding})", E=f"k*C - ({binding})", C=f"{binding} - k*C")
    study["equations"]["P"] = "k*C - 1e-15*P"
    study |= {"initial": {"S": 1, "E": 1e-3, "C": 0, "P": 0}, "sweep": {"k": [1e-3, 1e-4]}}
    assert "diverged" not in words(run(study | {"integrate": {}}).regime)
