"""What `sweep.open` makes of text, of flags, and of files that are gone."""

import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweep
from tests.support import store_bytes


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path)
    return tmp_path


def test_a_table_is_filtered_by_its_text(stored):
    table = sweep.open(stored)["branches"].to_dataset()
    assert table.where(table.kind == "cycle", drop=True).kind.values.tolist() == ["cycle"]
    table = sweep.open(stored)["bifurcations"].to_dataset()
    assert table.where(table.kind == "hopf", drop=True).criticality.item() == "supercritical"


def test_flag_values_have_the_type_of_their_variable_in_netcdf(stored):
    pytest.importorskip("h5netcdf")
    results = sweep.open(stored)
    with xr.open_datatree(sweep.export(results, stored / "all.nc"), engine="h5netcdf") as tree:
        flags = [
            a for node in tree.subtree for a in node.data_vars.values() if "flag_values" in a.attrs
        ]
        assert len(flags) > 5
        assert [a.name for a in flags if a.attrs["flag_values"].dtype != a.dtype] == []
        assert tree["bifurcations"].kind.values.tolist() == ["hopf"]


@pytest.mark.parametrize(
    ("gone", "array"),
    [
        (["regime/c.0.0"], "regime"),
        (["regime/c.0.0", "chunks/integrate/c.0"], "regime"),
        (["bifurcations/kind/c.0"], "bifurcations/kind"),
    ],
)
def test_a_lost_chunk_is_not_read_as_pending(stored, gone, array):
    for name in gone:
        (stored / "data.zarr" / name).unlink()
    results = pickle.loads(pickle.dumps(sweep.open(stored)))
    with pytest.raises(sweep.RunError, match=r"chunk 0 of \w+ is missing.*Run the study again"):
        results[array].load()
    assert results["trajectories"].state.notnull().all()


def test_a_lost_coordinate_is_named_and_mended(tmp_path):
    study = {
        "equations": {"x": "-a*x"},
        "sweep": {"a": [1, 2]},
        "equilibria": {"algebra_seconds": 0},
    }
    sweep.run(study, tmp_path, figures=False)
    whole = store_bytes(tmp_path)
    for name in ("equilibria/a", "hopf/variable"):
        (tmp_path / "data.zarr" / name / "c.0").unlink()
        with pytest.raises(sweep.RunError, match=f"coordinate /{name} is missing"):
            sweep.open(tmp_path)
        sweep.run(study, tmp_path, figures=False)
        assert store_bytes(tmp_path) == whole
