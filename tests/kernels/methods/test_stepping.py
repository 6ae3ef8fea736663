import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from kernels import table
from kernels.methods import verner
from sweep.systems.kinds import system_of
from tests.support import RATIO, dop853


def table_of(study, t_end, **options):
    """The stepper, and a table that is ready to run to t_end."""
    study = sweep.Study(study | {"integrate": options} if options else study)
    evolution, grid = (
        system_of(study.model).evolution(study.tables.integrate.stepping()),
        study.grid,
    )
    x, p = grid.cells(study.model.names), grid.cells(study.model.parameters)
    with np.errstate(all="ignore"):
        cells = evolution.start(x, p).table
    cells[:, table.STOP], cells[:, table.BUDGET] = t_end, 1e6
    return evolution.steady.stepper, cells


def ratio_dependent(t, u):
    x, y = u
    return [x * (1 - x) - 2 * x * y / (x + y), 0.79 * x * y / (x + y) - 0.5 * y - 0.011 * x * y]


FORCED = {"equations": {"x": "cos(t)*x"}, "initial": {"x": 1}}
ENDS = np.array([4.0, 8.0, 12.0, 16.0])  # several, as the error at one time may cancel by chance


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
def test_convergence_is_of_order_four(study, exact):
    errors = []
    for step in (1 / 8, 1 / 16, 1 / 32):
        stepper, cells = table_of(study, 0.0, method="rk4")
        cells = np.repeat(cells, len(ENDS), axis=0)
        cells[:, table.STOP], cells[:, table.TOLERANCE] = ENDS, 1.0
        cells[:, table.STEP] = cells[:, table.MAX_STEP] = step
        stepper.advance(cells)
        assert_allclose(cells[:, table.TAKEN], ENDS / step)
        errors.append(np.abs(cells[:, stepper.layout.state :] - exact).max())
    assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.2)


@pytest.mark.parametrize(("pair", "conditions"), [(verner.EIGHT, 200), (verner.NINE, 486)])
def test_verners_pairs_meet_every_condition_of_their_orders(pair, conditions):
    """Butcher's conditions, one for each rooted tree."""
    count = len(pair.estimate)
    *stages, step = (np.pad(line, (0, count - len(line))) for line in pair.weights)
    assert_allclose(np.sum([*stages, step], axis=1), pair.times, atol=1e-13)

    def grown(tree):
        """With one more leaf, in each place. A tree is the sorted tuple of its branches."""
        yield tuple(sorted([*tree, ()]))
        for k, branch in enumerate(tree):
            yield from (tuple(sorted([*tree[:k], new, *tree[k + 1 :]])) for new in grown(branch))

    def measures(tree):
        weights, order, density = np.ones(count), 1, 1
        for theirs, more, times in map(measures, tree):
            weights, order, density = weights * (stages @ theirs), order + more, density * times
        return weights, order, density * order

    trees, checked = {()}, 0
    for _ in range(pair.ORDER):
        for weights, order, density in map(measures, trees):
            assert_allclose(step @ weights, 1 / density, atol=1e-12)
            assert order == pair.ORDER or abs(pair.estimate @ weights) < 1e-12
        trees, checked = {new for tree in trees for new in grown(tree)}, checked + len(trees)
    assert checked == conditions


def test_a_cell_does_not_depend_on_its_neighbours():
    grid = {"delta": {"from": 0, "to": 0.3, "points": 203}}
    stepper, cells = table_of({"model": RATIO, "sweep": grid}, 300.0)
    cells[::7, stepper.layout.state] = np.nan
    order = np.random.default_rng(0).permutation(len(cells))[:101]
    shuffled = cells[order]
    stepper.advance(cells)
    stepper.advance(shuffled)
    np.testing.assert_array_equal(shuffled, cells[order])
    assert (cells[1::7, table.STATUS] == table.Status.REACHED).all()


TERMS = [
    "{a}*{b}",
    "{a}*{b}/(1 + {c}^2)",
    "sin({a} - {b})",
    "tanh({a})*cos(t)",
    "exp(-{a}^2)",
    "log(2 + {a}^2)",
    "(1 + {a}^2)^0.3",
    "atan({a}*{b})",
    "sqrt(1 + {c}^2)/cosh({b})",
    "(1 - exp(-{a}^2))*{b}",
    "k*{a}/(k + {b}^2)",
]


@pytest.mark.parametrize("seed", range(4))
def test_generated_models_agree_with_dop853(run, seed):
    random = np.random.default_rng(seed)
    names = [f"u{i}" for i in range(seed + 2)]

    def term(form):
        chosen = dict(zip("abc", random.choice(names, 3), strict=True))
        return f"{random.normal():.3f}*{form.format(**chosen)}"

    equations = {
        name: " + ".join([f"-k*{name}^3", *map(term, random.choice(TERMS, 3))]) for name in names
    }
    start = random.normal(size=len(names))
    cells = run(
        {
            "equations": equations,
            "initial": dict(zip(names, start, strict=True)),
            "sweep": {"k": [0.3, 2.0]},
            "integrate": {"t_end": 5, "tolerance": 1e-9, "stop_early": False},
        }
    )
    # The reference reads the same text with Python's own parser.
    code = compile(f"[{', '.join(equations.values())}]".replace("^", "**"), "model", "eval")
    for k, final in zip(cells.k.values, cells.final.values, strict=True):

        def field(t, u, k=k):
            return eval(code, vars(np).copy(), dict(zip(names, u, strict=True), t=t, k=k))

        assert_allclose(final, dop853(field, start, 5).y[:, -1], rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_the_error_estimate_bounds_the_true_error(run, tolerance):
    options = {"t_end": 30, "tolerance": tolerance, "stop_early": False}
    cell = run({"model": RATIO, "integrate": options})
    exact = dop853(ratio_dependent, [0.3, 0.15], 30, rtol=1e-13).y[:, -1]
    assert np.abs(cell.final / exact - 1).max() < 3 * cell.error <= 3 * tolerance


@pytest.mark.parametrize("study", [{"model": RATIO}, FORCED])
def test_dop853_takes_scipys_own_steps(study):
    stepper, cells = table_of(
        study | {"integrate": {"method": "dop853", "tolerance": 1e-2, "dt": 0.5, "t_end": 1e4}},
        16.0,
    )
    cells[:, [table.STEP, table.MAX_STEP]] = 0.5
    stepper.advance(cells)
    field, start = (
        (ratio_dependent, [0.3, 0.15]) if "model" in study else (lambda t, x: np.cos(t) * x, [1])
    )
    exact = dop853(field, start, 16, rtol=1, atol=1, first_step=0.5, max_step=0.5).y[:, -1]
    assert_allclose(cells[0, stepper.layout.state :], exact, rtol=1e-13)


def test_a_tight_tolerance_chooses_the_higher_order(run):
    cells = {
        name: run({"model": RATIO, "integrate": {"tolerance": 1e-10, "method": name}})
        for name in ("auto", "rk4")
    }
    assert cells["auto"].step > 10 * cells["rk4"].step
    for cell in cells.values():
        assert_allclose(cell.period, 32.788989161, rtol=1e-9)  # AUTO-07p


def test_a_processor_without_vector_extensions_gives_the_same_answer(tmp_path):
    script = """
import sweep, math
study = {"equations": {"x": "exp(-x) - x^1.5*tanh(x)"}, "initial": {"x": 2}}
study["trajectories"] = {"t_end": 50}
x = float(sweep.run(study, "out", figures=False)["trajectories"].state[-1, 0])
assert abs(math.exp(-x) - x**1.5 * math.tanh(x)) < 1e-9, x
"""
    subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        check=True,
    )
