"""Stores that earlier releases wrote: format 1 at afb2903, and format 2 at 7d3da23."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import sweep
from tests.support import store_bytes, words

GROUPS = (
    "equilibria hopf lyapunov trajectories orbit_diagram hysteresis basins bifurcations branches"
)
LATER = {1: "", 2: "outputs regions samples sensitivity"}


@pytest.fixture(params=LATER)
def version(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"version_{request.param}.zip"), tmp_path)
    return request.param


def test_it_opens_with_every_array_equal(tmp_path, version):
    results = sweep.open(tmp_path).load()
    assert set(results.children) == {*GROUPS.split(), *LATER[version].split()}
    stored = zarr.open_group(tmp_path / "data.zarr", mode="r").members(max_depth=None)
    arrays = {k: a for k, a in stored if isinstance(a, zarr.Array) and not k.startswith("chunks/")}
    assert len(arrays) > 100
    for path, array in arrays.items():
        np.testing.assert_array_equal(
            results[path].values.tolist(), np.asarray(array[...]).tolist(), path
        )
    assert words(results.regime.sel(initial_y=0.15)) == ["periodic", "equilibrium", "equilibrium"]
    hopf = results["hopf"].parameters.sel(parameter="delta")
    np.testing.assert_allclose(hopf, (5359 - 21 * 54641**0.5) / 24200)


def test_its_report_can_be_drawn(tmp_path, version, command):
    before = store_bytes(tmp_path)
    assert "Hopf" in command("report", ".", "--full")[1]
    assert store_bytes(tmp_path) == before


def test_a_run_keeps_it_whole_and_computes_anew(tmp_path, version, capsys):
    before, study = store_bytes(tmp_path), json.loads(sweep.open(tmp_path).attrs["study"])
    dropped = "lyapunov orbit_diagram hysteresis basins continuation sensitivity equilibria"
    study = {key: value for key, value in study.items() if key not in dropped.split()}
    assert sweep.run(study, tmp_path, figures=False).attrs["format_version"] == 3
    assert "earlier-1 (an earlier release" in capsys.readouterr().err
    assert store_bytes(tmp_path / "earlier-1") == before
