"""Lines of equilibria at a single parameter value, and indices on a coarse grid. Closed forms."""

import numpy as np
import pytest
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


def test_no_point_beside_a_line_passes_for_an_isolated_equilibrium(run):
    """A hypercycle of five. Besides its centre, only species that are no neighbours can rest."""
    x = [f"x{k}" for k in range(5)]
    mean = " + ".join(f"{x[k - 1]}*{x[k]}*{'k' if k == 0 else 1}" for k in range(5))
    rates = {
        x[k]: f"{x[k]}*({x[k - 1]}*{'k' if k == 0 else 1} - m) + u*(0.2 - {x[k]})" for k in range(5)
    }
    study = {
        "equations": rates,
        "definitions": {"m": mean},
        "variables": {name: {"bounds": [0, 1], "nonnegative": True} for name in x},
        "initial": dict(zip(x, [0.3, 0.25, 0.2, 0.15, 0.1], strict=True)),
        "sweep": {"u": [0], "k": [0.5, 4]},
    }
    found = run(study | {"equilibria": {"algebra_seconds": 0}})["equilibria"]
    isolated = np.isin(words(found["type"]), ["node", "focus", "saddle", "saddle_focus"])
    assert isolated.sum(axis=-1).tolist() == [[1, 1]]
    assert (found.state.values[isolated] > 0.05).all()


def test_a_vertical_branch_is_named_and_has_no_bifurcations_inside(run):
    results = run(CHEMOSTAT | {"continuation": {"ranges": {"D": [0.1, 0.5]}}})
    table = results["bifurcations"]
    assert table.kind.values.tolist() == ["branch", "branch"]
    assert_allclose(
        sorted(table.state.values.round(9).tolist()), [[2, 0, 2.4], [2, 4, 0]], atol=1e-8
    )
    assert "At D = 0.4 a branch is vertical" in summary(results)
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


def test_points_of_a_line_are_not_handed_on_to_neighbouring_cells(run):
    """A game between two populations. Where a = -1 or b = -1, a whole edge is at rest."""
    payoffs = {"x1": "a*y1 - y2", "x2": "y2 - y1", "y1": "b*x2 - x1", "y2": "x1 - x2"}
    means = {k: " + ".join(f"{k}{i}*({payoffs[k + i]})" for i in "12") for k in "xy"}
    study = {
        "equations": {v: f"{v}*({payoff} - ({means[v[0]]}))" for v, payoff in payoffs.items()},
        "initial": {"x1": 0.7, "x2": 0.3, "y1": 0.2, "y2": 0.8},
        "sweep": {"a": [-2, -1, 0], "b": [-2, -1, 0]},
    }
    found = run(study | {"equilibria": {"algebra_seconds": 0}})["equilibria"]
    assert found.state.isel(variable=0).count("equilibrium").max() == 5  # corners and the centre


@pytest.mark.parametrize("others", [{}, {"N": "N*(W + p - N)"}])
def test_a_rate_that_cancels_everywhere_leaves_one_line_and_the_start_at_rest(run, others):
    """Selection on an allele. At s = 0 its rate is rounding and nothing else."""
    study = populations(p="p*(p*(1 + s) + (1 - p)*(1 + s/2))/W - p", **others)
    study["variables"]["p"]["bounds"] = [0, 1]
    study["definitions"] = {"W": "p^2*(1 + s) + 2*p*(1 - p)*(1 + s/2) + (1 - p)^2"}
    study["initial"] = dict.fromkeys(study["equations"], 0.3)
    results = run(study | QUICK | {"sweep": {"s": [-0.1, 0, 0.1]}, "integrate": {}})
    assert words(results.regime) == ["equilibrium"] * 3
    assert_allclose(results["mean"][:, 0], [0, 0.3, 1], atol=1e-9)
    found = results["equilibria"].to_dataset().sel(s=0).dropna("equilibrium", subset=["state"])
    assert words(found.type) == ["continuum"] * (1 + len(others))
    assert_allclose(found.line_ends[..., 0], [[0, 1]] * (1 + len(others)), atol=1e-8)
    assert_allclose(found.state[0], [0.3, 0][: 1 + len(others)], atol=1e-9)
