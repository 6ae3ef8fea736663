"""Lines of equilibria at a single parameter value, and indices on a coarse grid. Closed forms."""

import numpy as np
from numpy.testing import assert_allclose

from tests.support import populations, summary, words

QUICK = {"equilibria": {"algebra_seconds": 0}}
# Both species break even at S = 2 when D = 0.4. There X/0.5 + W/0.3 = 8 is a line of equilibria.
CHEMOSTAT = populations(
    S="D*(10 - S) - S/(3 + S)*X/0.5 - 0.6*S/(1 + S)*W/0.3",
    X="(S/(3 + S) - D)*X",
    W="(0.6*S/(1 + S) - D)*W",
) | {"parameters": {"D": 0.4}, "initial": {"S": 10, "X": 0.1, "W": 0.1}}


def test_a_line_between_two_faces_is_listed_with_its_ends(run):
    found = run(CHEMOSTAT | QUICK)["equilibria"]
    assert words(found.type) == ["saddle", "continuum"]
    assert_allclose(
        sorted(found.line_ends[1].values.round(9).tolist()), [[2, 0, 2.4], [2, 4, 0]], atol=1e-8
    )
    substrate, x, w = found.state[1].values
    assert_allclose([substrate, x / 0.5 + w / 0.3], [2, 8])


def test_an_upright_branch_is_named_and_has_no_bifurcations_inside(run):
    results = run(CHEMOSTAT | {"continuation": {"ranges": {"D": [0.1, 0.5]}}})
    table = results["bifurcations"]
    assert table.kind.values.tolist() == ["branch", "branch"]
    assert_allclose(
        sorted(table.state.values.round(9).tolist()), [[2, 0, 2.4], [2, 4, 0]], atol=1e-8
    )
    assert "At D = 0.4 a branch stands upright" in summary(results)
    assert "stops early" not in summary(results)


def test_equal_yields_make_no_mirror_images(run):
    rates = CHEMOSTAT["equations"] | {"S": "D*(10 - S) - S/(3 + S)*X - 0.6*S/(1 + S)*W"}
    results = run(CHEMOSTAT | {"equations": rates, "continuation": {"ranges": {"D": [0.1, 0.5]}}})
    assert results["bifurcations"].sizes["point"] == 2
    assert "mirror" not in summary(results)


def test_an_equilibrium_keeps_its_index_on_a_coarse_grid(run):
    """Allee patches. With one full and two nearly empty, the state is stable up to d = 0.016."""
    rates = {x: f"{x}*(1 - {x})*({x} - 0.3) + d*(x + y + z - 3*{x})" for x in "xyz"}
    found = run(populations(**rates) | QUICK | {"sweep": {"d": [0.002, 0.016]}})["equilibria"]
    first = np.nanargmin(np.abs(found.state[0].values - [0, 0, 1]).sum(axis=1))
    assert words(found.stability[:, first]) == ["stable", "stable"]
    assert found.state[1, first, 2] > 0.9


def test_a_heteroclinic_loop_on_a_simplex(run):
    """Rock, paper, scissors: the boundary attracts if a loss costs more than a win brings."""
    study = populations(x="x*(z - a*y - mean)", y="y*(x - a*z - mean)", z="z*(y - a*x - mean)") | {
        "definitions": {"mean": "(1 - a)*(x*y + y*z + z*x)"},
        "initial": {"x": 0.5, "y": 0.3, "z": 0.2},
        "sweep": {"a": [0.6, 1.2, 2]},
        "integrate": {},
    }
    assert words(run(study).regime) == ["equilibrium", "heteroclinic", "heteroclinic"]
