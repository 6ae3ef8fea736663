import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep import StudyError
from tests.support import ROOT

DECAY = {
    "title": "Δ₁ ≥ 5 µm² [café] 魚",
    "equations": {"ξ": "mean_ξ - ξ"},
    "initial": {"ξ": 0},
    "outputs": {"état_2": "2*ξ"},
    "sweep": {"mean_ξ": [1, 2, 3]},
    "trajectories": {"t_end": 5, "points": 51},
    "integrate": {},
    "orbit_diagram": {},
    "hysteresis": {},
    "sensitivity": {"ranges": {"mean_ξ": [1, 3], "ξ": [0, 1]}, "samples": 16},
}
PREY = {
    "equations": {"N": "N*(1 - N/frequency) - N*P/(1 + N)", "P": "N*P/(1 + N) - m*P"},
    "parameters": {"m": 0.5},
    "variables": {name: {"bounds": [0, 8], "nonnegative": True} for name in "NP"},
}


@pytest.fixture(scope="module")
def decay(run):
    return run(DECAY)


@pytest.fixture
def table(tmp_path):
    return lambda results, name: pd.read_csv(sweep.export(results, tmp_path / f"{name}.csv"))


def test_the_groups_on_the_grid(decay, table):
    series = table(decay, "trajectories")
    assert len(series) == 3 * 51
    assert_allclose(series.state_xi, series.mean_xi * (1 - np.exp(-series.t)), rtol=1e-6)
    assert_allclose(series.outputs_état_2, 2 * series.state_xi)
    assert_allclose(table(decay, "orbit_diagram").state_xi, [1, 2, 3], rtol=1e-6)
    loop = table(decay, "hysteresis")
    assert loop.direction.tolist() == ["up", "down"] * 3
    assert_allclose(loop.maximum_xi, loop.mean_xi, rtol=1e-6)


def test_each_run_of_a_sample_has_its_own_parameters(decay, table):
    runs = table(decay, "samples")
    assert len(runs) == 16 * 4
    assert_allclose(runs["values_mean xi"], runs.mean_xi, rtol=1e-6)


def test_a_parameter_keeps_its_name_and_takes_no_column(run, decay, table):
    grid = table(decay, "grid")
    assert grid.mean_xi.tolist() == [1, 2, 3]
    assert_allclose(grid.mean_xi_, [1, 2, 3], rtol=1e-6)
    ranges = {"frequency": [2, 4], "m": [0.45, 0.55]}
    results = run(PREY | {"continuation": {"ranges": ranges}})
    hopf = table(results, "bifurcations").query("kind == 'hopf'")
    assert_allclose(hopf[["frequency", "frequency_"]], [[3, 6**-0.5]], rtol=1e-6)
    regions = table(results, "regions")
    cycling = regions.frequency > (1 + regions.m) / (1 - regions.m)
    assert sorted(cycling) == [False, True]
    assert regions.stable_cycles.tolist() == cycling.tolist()


def test_flags_whose_values_have_gaps_get_their_own_words(run, table):
    study = {
        "equations": {"x": "0*x", "y": "-y"},
        "variables": {name: {"bounds": [0, 1]} for name in "xy"},
        "basins": {"samples": 16},
    }
    assert table(run(study), "basins").kind.tolist() == ["continuum"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("basins.csv", "no table 'basins'"),
        ("Equilibria.tex", "no table 'equilibria'"),
        ("trajectory.csv", "suggests the table 'trajectories'"),
        ("run2-hysteresis.csv", "suggests the table 'hysteresis'"),
        ("orbit_diagram_2.csv", "suggests the table 'orbit_diagram'"),
    ],
)
def test_a_file_name_never_gets_another_table(decay, tmp_path, name, words):
    with pytest.raises(StudyError, match=words):
        sweep.export(decay, tmp_path / name)
    assert "regime" in sweep.export(decay, tmp_path / name, "grid").read_text()


def test_latex_needs_only_ascii_and_fits_its_pages(decay, tmp_path):
    latex = sweep.export(decay, tmp_path / "trajectories.tex").read_text("ascii")
    caption = r"${\Delta}$\textsubscript{1} $\ge$ 5 ${\mu}$m\textsuperscript{2} {[}caf\'{e}{]}"
    assert caption + " {[U+9B5A]}" in latex
    assert r"$\mathrm{\mbox{\'{e}}tat}_{2}$" in latex
    assert latex.count(r"\begin{table}") == 4
    assert r"\'{e}tat\_2 &" in sweep.export(decay, tmp_path / "outputs.tex").read_text("ascii")


def test_no_file_of_the_users_is_touched(decay, tmp_path):
    (tmp_path / "grid.csv.partial").write_text("mine")
    (tmp_path / "link.csv").symlink_to("not yet there")
    sweep.export(decay, tmp_path / "grid.csv")
    with pytest.raises(StudyError, match="it exists"):
        sweep.export(decay, tmp_path / "link.csv")
    assert (tmp_path / "grid.csv.partial").read_text() == "mine"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_disk_that_fills_up_leaves_nothing(tmp_path):
    pytest.importorskip("resource")
    sweep.run(DECAY, tmp_path / "results", workers=1, figures=False)
    program = """
import resource, sys, sweep
for room in (100, 10_000, 50_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        sweep.export(sweep.open(sys.argv[1] + "/results"), sys.argv[1] + "/all.nc")
    except sweep.RunError as error:
        print(error)
"""
    words = [sys.executable, "-B", "-c", program, tmp_path]
    ended = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    assert (ended.stdout.count("all.nc: File too large"), ended.stderr) == (3, "")
    assert list(tmp_path.iterdir()) == [tmp_path / "results"]
