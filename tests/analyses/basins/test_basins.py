"""Fractions have sampling error: each is tested at three combined standard errors."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from sweep.analyses.basins.starts import Starts
from sweep.store.format import Chunking
from tests.support import ALLEE, DUFFING, HOPF, LORENZ, PENDULUM, RATIO, populations, words


def bounded(**bounds):
    return {"variables": {name: {"bounds": ends} for name, ends in bounds.items()}, "basins": {}}


def assert_shares(basins, found, expected, error):
    ours = np.sqrt(np.multiply(expected, np.subtract(1, expected)) / basins.attrs["starts"])
    assert (np.abs(np.asarray(found) - expected) <= 3 * np.hypot(ours, error)).all()


def test_most_of_the_unit_square_dies_out(run):
    basins = run({"model": RATIO, "sweep": {"delta": [0.011, 0.026]}} | bounded(x=[0, 1]))["basins"]
    assert words(basins.kind) == [["equilibrium", "periodic"], ["equilibrium", "equilibrium"]]
    assert basins.extinct[:, 0].all()
    assert_shares(basins, basins.fraction[:, 0], [0.8188, 0.8010], 0.0022)  # DOP853, 32,768 starts
    assert_allclose(basins.fraction.sum("attractor"), 1)
    assert_allclose(basins.period[0, 1], 32.788989, rtol=1e-7)


def test_the_boundary_point(run):
    study = {"model": RATIO, "parameters": {"delta": 0.026}, "sweep": {"y": [0.227537, 0.227539]}}
    assert run(study | {"basins": {}})["basins"].label.values.tolist() == [1, 0]


def test_allee(run):
    basins = run({"model": ALLEE, "basins": {}})["basins"]
    assert_allclose(basins["mean"], [[0, 0], [18.75, 3.511875]])
    assert_shares(basins, basins.fraction[0], 0.5958, 0.0039)  # DOP853, 16,384 starts
    assert 0.02 < basins.shock[0] < 0.03  # the Allee threshold, L = 0.02, is the true least


def test_pendulum(run):
    variables = PENDULUM["variables"] | {"w": {"bounds": [-10, 10]}}
    study = PENDULUM | {"variables": variables, "sweep": {"T": [0.11, 0.21, 0.5]}, "basins": {}}
    basins = run(study)["basins"]
    assert words(basins.kind) == [["equilibrium", "absent"], *[["equilibrium", "periodic"]] * 2]
    assert_shares(basins, basins.fraction[:, 0], [1, 0.398, 0.1505], [0, 0.011, 0.0057])  # pybasin


def test_duffing_keeps_its_mirror_images_apart(run):
    basins = run(DUFFING | bounded(x=[-1, 1], v=[-0.5, 1]))["basins"]
    found = sorted(
        zip((basins.period.values / (2 * np.pi)).round(6), basins.fraction.values, strict=True)
    )
    assert [loops for loops, _ in found] == [1, 1, 2, 2, 3]
    expected = np.array([0.1955, 0.4945, 0.0263, 0.0275, 0.2563])  # pybasin, 4,000 starts
    assert_shares(
        basins, [share for _, share in found], expected, np.sqrt(expected * (1 - expected) / 4000)
    )


def test_two_chaotic_attractors_and_escape(run):
    study = {
        "equations": LORENZ,
        "parameters": {"sigma": 0.12, "rho": 0, "beta": -0.6},
        "initial": {"z": 0},
    }
    basins = run(study | bounded(x=[-10, 10], y=[-20, 20]))["basins"]
    assert words(basins.kind) == ["chaotic"] * 2
    assert_allclose(basins["mean"][0], basins["mean"][1] * [-1, -1, 1], rtol=0.05, atol=0.1)
    assert_shares(basins, basins.fraction, [0.088, 0.088], 0.002)  # pybasin
    assert_allclose(basins.escaped, 1 - basins.fraction.sum())


def test_labels_depend_on_neither_chunks_nor_workers(tmp_path, monkeypatch):
    axis = {"from": 0, "to": 0.6, "points": 30}
    study = {"model": RATIO, "sweep": {"x": axis, "delta": [0.011, 0.026], "y": axis}, "basins": {}}
    whole = sweep.run(study, tmp_path / "whole", figures=False, workers=1)
    monkeypatch.setattr(Starts, "chunking", Chunking((30, 2, 30), (16, 1, 11)))
    cut = sweep.run(study, tmp_path / "cut", figures=False, workers=2)
    for name in ("label", "fraction", "entropy"):
        assert_allclose(cut["basins"][name], whole["basins"][name], rtol=1e-12)
    # Without predators the prey goes to the saddle (1, 0), which is no attractor.
    assert whole["basins"].sizes["attractor"] == 2
    assert (whole["basins"].label[1:, :, 0] == -3).all()
    legend = sweep.plot.basin_map(whole, Figure().add_subplot()).get_legend()
    assert {"both extinct", "cycle, period 32.8"} <= {
        text.get_text() for text in legend.get_texts()
    }


def test_shares_shocks_and_entropy_of_a_double_well(run):
    axes = {"a": [-0.2, 0.1, 0.4], "x": {"from": -0.98, "to": 0.98, "points": 50}}
    basins = run({"equations": {"x": "(x - a)*(1 - x^2)"}, "sweep": axes, "basins": {}})["basins"]
    a = basins.a.values
    assert_allclose(basins.fraction[:, 0], [0.4, 0.54, 0.7])
    assert_allclose(basins.shock, np.stack([1 + a, 1 - a], axis=1), rtol=0.02)
    assert (basins.shock >= np.stack([1 + a, 1 - a], axis=1)).all()
    # Two boxes of 25 starts; at a = -0.2 the first holds 20 and 5, the second only one label.
    mixed = -(0.8 * np.log(0.8) + 0.2 * np.log(0.2))
    assert_allclose([basins.entropy[0], basins.boundary_entropy[0]], [mixed / 2, mixed])


def test_nested_cycles_of_one_period_stay_apart(run):
    growth = "(1 - r)*(r - 1.05)*(r - 1.1)*50/(1 + r^3)"
    study = {
        "equations": {"x": "g*x - y", "y": "x + g*y"},
        "definitions": {"r": "sqrt(x^2 + y^2)", "g": growth},
        "initial": {"y": 0},
    }
    basins = run(study | bounded(x=[0.5, 1.5]))["basins"]
    assert_allclose(basins.maximum[:, 0], [1, 1.1], rtol=1e-6)
    assert_allclose(basins.fraction, [0.55, 0.45], atol=1e-3)


def test_neutral_orbits_are_no_attractors(run):
    study = populations(x="x*(1 - y)", y="y*(x - 1)") | {
        "initial": {"y": 1},
        "sweep": {"x": [2, 3, 4]},
    }
    assert run(study | {"basins": {}})["basins"].neutral == 1


@pytest.mark.parametrize(
    ("study", "advice"),
    [
        ({"equations": HOPF, "parameters": {"mu": 1, "s": -1}, "basins": {}}, "Give bounds"),
        (DUFFING | bounded(x=[0, 1]), "variables.v.bounds"),
        (DUFFING | bounded(x=[0, 1], v=[0, 1]) | {"forcing_period": "pi"}, "does not repeat"),
        ({"equations": {"x": "sin(t^2) - x"}} | bounded(x=[0, 1]), "give forcing_period"),
    ],
)
def test_bad_input(study, advice):
    with pytest.raises(sweep.StudyError, match=advice):
        sweep.Study(study)


def test_a_collapse_has_a_share_and_sets_the_shock(run):
    # x' = -(x - 0.25)(x - 0.75): whatever starts below 0.25 is harvested to zero.
    study = populations(x="x*(1 - x) - h") | {
        "sweep": {"h": [0.1875, 0.3]},
        "basins": {"samples": 256},
    }
    study["variables"]["x"]["bounds"] = [0, 1]
    results = run(study)
    basins = results["basins"]
    assert words(basins.kind) == [["collapsed", "equilibrium"], ["collapsed", "absent"]]
    assert_allclose(basins.fraction, [[0.25, 0.75], [1, 0]], atol=1 / 256)
    assert 0.5 <= basins.shock[0, 1] < 0.505
    assert (basins.entropy > 0).values.tolist() == [True, False]
    legend = sweep.plot.basin_fractions(results, Figure().add_subplot()).get_legend()
    assert "x collapsed" in {text.get_text() for text in legend.get_texts()}


def test_a_heteroclinic_loop_is_one_attractor(run):
    study = populations(
        x="x*(1 - x - 0.8*y - 1.3*z)", y="y*(1 - 1.3*x - y - 0.8*z)", z="z*(1 - 0.8*x - 1.3*y - z)"
    )
    for options in study["variables"].values():
        options["bounds"] = [0, 1.2]
    basins = run(study | {"basins": {"samples": 128}})["basins"]
    assert words(basins.kind) == ["heteroclinic"]
    assert basins.fraction == 1
    assert not basins.extinct.any()


@pytest.mark.parametrize("chunk", [(20, 20), (7, 11)])
def test_each_line_of_equilibria_is_one_attractor(run, monkeypatch, chunk):
    # Two parallel parabolas, y = x^2 +- 1, each of which draws its own side of y = x^2.
    monkeypatch.setattr(Starts, "chunking", Chunking((20, 20), chunk))
    axis = {"from": -1.01, "to": 1.02, "points": 20}
    study = {"equations": {"x": "0", "y": "(y - x^2)*(1 - (y - x^2)^2)"}, "basins": {}}
    basins = run(study | {"sweep": {"x": axis, "y": axis}})["basins"]
    assert words(basins.kind) == ["continuum"] * 2
    above = (basins.initial_y > basins.initial_x**2).mean()
    assert_allclose(basins.fraction, [1 - above, above])


def test_the_disease_free_states_are_one_attractor(run):
    study = populations(S="-3*S*I", I="3*S*I - I")
    for options in study["variables"].values():
        options["bounds"] = [0, 1]
    basins = run(study | {"basins": {"samples": 256}})["basins"]
    assert (words(basins.kind), basins.fraction.values.tolist()) == (["continuum"], [1])
    assert basins.extinct.values.tolist() == [[False, True]]
    assert 0.25 < basins.maximum[0, 0] < 1 / 3  # an epidemic ends below its threshold


def test_the_tiny_cycle_beside_the_hopf_point(run):
    study = {"model": RATIO, "parameters": {"delta": 0.0186}, "basins": {"samples": 512}}
    basins = run(study)["basins"]
    assert words(basins.kind) == ["equilibrium", "periodic"]
    assert basins.undecided == 0
    assert_allclose(basins.period[1], 28.556, atol=1e-3)  # 2 pi / 0.22003309


@pytest.mark.parametrize("by_hand", [True, False])
def test_starts_keep_the_rest_of_a_total_above_zero(run, by_hand):
    """The triangle x + y < 1 has a quarter of its area at x > 1/2; the square has a half."""
    rates = {"x": "x*(x - 0.5)*(1 - x)", "y": "-y*(1 + x)"}
    study = populations(**rates, z=f"-({rates['x']}) - ({rates['y']})")
    study["initial"] = {"x": 0.3, "y": 0.3, "z": "1 - x - y"}
    for options in study["variables"].values():
        options["bounds"] = [0, 1]
    if by_hand:
        study["definitions"] = {"z": study["initial"].pop("z")}
        del study["equations"]["z"]
    basins = run(study | {"sweep": {}, "basins": {}})["basins"]
    assert_allclose(sorted(basins.fraction.values), [0.25, 0.75], atol=0.005)
