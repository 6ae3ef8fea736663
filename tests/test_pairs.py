"""Features that work alone must work together. SWEEP_TEST_SEED draws other studies."""

import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import sweep
from sweep.report.tables import layouts
from tests import pairs

STUDIES, REFUSED = pairs.covering(int(os.environ.get("SWEEP_TEST_SEED", "0")))
MAIN_FIGURES = {
    "integrate": "regime_map",
    "equilibria": "equilibria_diagram",
    "trajectories": "time_series",
    "orbit_diagram": "orbit_diagram",
    "hysteresis": "hysteresis",
    "basins": "basin_fractions",
    "continuation": "bifurcation_diagram",
    "sensitivity": "outcome_profile",
}


def test_only_the_pairs_that_the_manual_excludes_are_refused():
    excluded = {
        *(("continuation", "events"), ("equilibria", "events"), ("events", "lyapunov")),
        *(("equilibria", "forcing"), ("forcing", "lyapunov")),
    }
    assert excluded == REFUSED


@pytest.mark.parametrize("study", STUDIES, ids=range(len(STUDIES)))
@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_run_the_report_each_figure_and_each_export(study, tmp_path):
    results, tables = sweep.run(study, tmp_path, workers=1, quiet=True), study.to_dict()
    assert "<b>#1" not in (tmp_path / "report.html").read_text(encoding="utf-8")

    drawn = set()
    for name in sweep.plot.__all__:
        solid = name == "phase_portrait" and len(tables["equations"]) > 2
        ax = Figure().add_subplot(projection="3d" if solid else None)
        try:
            getattr(sweep.plot, name)(results, ax, **{"region": 1} if "region_p" in name else {})
        except sweep.StudyError:
            continue
        drawn.add(name)
    assert drawn >= {figure for table, figure in MAIN_FIGURES.items() if table in tables}

    groups = {"", *(name.rstrip("_") for name in results.children)}
    assert groups <= {layout.group for layout in layouts().values()}
    for name in [name for name, layout in layouts().items() if layout.group in groups]:
        if name == "grid" and "integrate" not in tables:
            continue
        if name != "conditions":
            path = sweep.export(results, tmp_path / f"{name}.csv")
            assert pd.read_csv(path, header=None).iloc[0].is_unique
        if name != "conditions" or tables["equilibria"]["algebra_seconds"]:
            assert sweep.export(results, tmp_path / f"{name}.tex").read_bytes().isascii()
    with xr.open_datatree(sweep.export(results, tmp_path / "all.nc")) as exported:
        assert set(exported.groups) == set(results.groups)


def test_a_start_that_uses_a_swept_parameter(command):
    study = {
        "equations": {"N": "N*(1 - N/K) - N*P/(1 + N)", "P": "N*P/(1 + N) - P/2"},
        "initial": {"N": "K", "P": 0.5},
        "sweep": {"K": [2, 2.5, 4]},
    }
    results = sweep.run(study, "out", workers=1, figures=False)
    assert_allclose(results["hopf"]["parameters"], [[3]])
    status, summary, _ = command("report", "out")
    assert status == 0
    assert "Hopf" in summary
    assert "<td>initial N</td><td>K</td>" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_spectrum_beside_equilibria_on_a_conserved_total(run):
    study = {
        "equations": {"x": "2*y - x", "y": "x - 2*y"},
        "initial": {"x": 1, "y": 0},
        "integrate": {"spectrum": True},
        "equilibria": {"algebra_seconds": 0},
    }
    results = run(study)
    assert_allclose(results["lyapunov_spectrum"], [0, -3], atol=1e-6)
    assert_allclose(results["equilibria"]["eigenvalues"], [[-3]])


def test_axes_named_as_what_the_figures_compute_beside_a_swept_start(run):
    study = {
        "equations": {"S": "1 - S - amplitude*S*I", "I": "amplitude*S*I - output*I"},
        "initial": {"S": 1},
        "outputs": {"cases": "output*I"},
        "sweep": {"amplitude": [2, 4], "output": [0.5], "I": [0.1, 0.2]},
        "integrate": {},
        "equilibria": {"algebra_seconds": 0, "infected": ["I"]},
    }
    results = run(study)
    line = sweep.plot.r0_map(results, Figure().add_subplot()).lines[0]
    assert_allclose(line.get_ydata(), [4, 8])
    line = sweep.plot.output_map(results, Figure().add_subplot(), at={"I": 0.1}).lines[0]
    assert_allclose(line.get_ydata(), [0.75, 0.875], rtol=1e-5)
    assert sweep.plot.hopf_map(results, Figure().add_subplot()).get_ylabel() == "$I(0)$"


def test_sampled_basins_beside_a_start_that_follows_a_swept_one(run):
    study = {
        "equations": {"x": "y - x", "y": "y - y^3"},
        "initial": {"y": "-x/2"},
        "variables": {"x": {"bounds": [-2, 2]}},
        "sweep": {"x": [1, 2]},
        "basins": {"samples": 4},
    }
    assert_allclose(run(study)["basins"]["mean"], [[-1, -1]], rtol=1e-6)


def test_one_forced_variable_has_no_phase_line(run):
    results = run({"equations": {"x": "cos(t) - x"}, "initial": {"x": 0}, "trajectories": {}})
    with pytest.raises(sweep.StudyError, match="no phase line"):
        sweep.plot.phase_portrait(results)
