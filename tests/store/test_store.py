import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import sweep
from sweep.analyses.integrate import compute
from sweep.store.output import Output
from sweep.study.writing import as_toml
from tests.support import RATIO, SMALL, everything, store_bytes, words

# Three chunks, the last one short.
CHUNKED = {
    "model": RATIO,
    "sweep": {
        "delta": {"from": 0.1, "to": 0.2, "points": 17},
        "x": {"from": 0.1, "to": 1, "points": 40},
    },
    "integrate": {},
}


@pytest.fixture
def computed(monkeypatch):
    """The first row of each chunk that is computed. A row listed in `fail` raises instead."""

    class Rows(list):
        fail = ()

    rows, simulate = Rows(), compute.simulate

    def counting(*arguments):
        first = arguments[-1][0].start
        if first in rows.fail:
            raise OSError(28, "No space left on device")
        rows.append(first)
        return simulate(*arguments)

    monkeypatch.setattr(compute, "simulate", counting)
    return rows


def run(study, out, **options):
    return sweep.run(study, out, **{"figures": False, "workers": 1} | options)


def test_plain_xarray_reads_it_without_a_warning(tmp_path):
    run(CHUNKED, tmp_path)
    script = f"""
import sys, warnings, xarray
warnings.simplefilter("error")
data = xarray.open_zarr({str(tmp_path / "data.zarr")!r}).load()
xarray.open_datatree({str(tmp_path / "data.zarr")!r}).load()
assert data.regime.dtype == "int8" and data.extinct.dtype == bool
assert data.final.dims == ("delta", "initial_x", "variable")
assert list(data["variable"].values) == ["x", "y"] and data.attrs["format_version"] == 3
assert "sweep" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    results = sweep.open(tmp_path)
    assert results.regime.chunks is not None
    assert json.loads(results.attrs["study"])["definitions"] == {"eaten": "x*y/(x + y)"}
    assert "numba" in json.loads(results.attrs["versions"])


def test_any_number_of_workers_gives_the_same_bytes(tmp_path):
    for workers in (1, 3):
        run(CHUNKED, tmp_path / str(workers), workers=workers)
    assert store_bytes(tmp_path / "1") == store_bytes(tmp_path / "3")


def test_a_full_disk_loses_nothing_and_the_run_resumes(tmp_path, computed):
    run(CHUNKED, tmp_path / "whole")
    computed.fail = [computed[-1]]
    with pytest.raises(sweep.RunError, match="No space left"):
        run(CHUNKED, tmp_path / "broken")
    with pytest.warns(UserWarning, match="incomplete"):
        partial = sweep.open(tmp_path / "broken")
    assert set(np.ravel(words(partial.regime))) == {"pending", "equilibrium"}

    missing, computed.fail, computed[:] = computed.fail, (), []
    for _ in range(2):
        run(CHUNKED, tmp_path / "broken")
    assert computed == missing
    assert store_bytes(tmp_path / "broken") == store_bytes(tmp_path / "whole")


@pytest.mark.parametrize(
    ("stop", "groups"), [("equilibria/type", []), ("hopf/state", ["equilibria"])]
)
def test_a_stop_while_arrays_are_made_shows_only_whole_groups(tmp_path, monkeypatch, stop, groups):
    before, create = run(CHUNKED, tmp_path).to_dataset().load(), zarr.create_array

    def creating(store, **options):
        if options["name"] == stop:
            (tmp_path / "data.zarr/zarr.0.partial").touch()
            raise OSError(28, "No space left on device")
        return create(store, **options)

    monkeypatch.setattr(zarr, "create_array", creating)
    with pytest.raises(sweep.RunError, match="No space left"):
        run(CHUNKED | {"equilibria": {"algebra_seconds": 0}}, tmp_path)
    with pytest.warns(UserWarning, match="incomplete") as heard:
        partial = sweep.open(tmp_path).load()
    assert len(heard) == 1
    assert list(partial.children) == groups
    assert partial.to_dataset().equals(before)


@pytest.mark.parametrize(
    ("name", "content", "redone"),
    [
        ("final/c.2.0.0", b"garbage", [12]),
        ("final/c.1.0.0", b"", [6]),
        ("regime/c.0.0", None, [0]),
        ("chunks/integrate/c.1", b"garbage", [6]),
        ("mean/zarr.json", b"{", [0, 6, 12]),
        ("delta/c.0", b"garbage", []),
    ],
)
def test_damage_is_found_and_only_that_is_redone(tmp_path, computed, name, content, redone):
    run(CHUNKED, tmp_path)
    whole, path = store_bytes(tmp_path), tmp_path / "data.zarr" / name
    path.unlink() if content is None else path.write_bytes(content)
    computed.clear()
    run(CHUNKED, tmp_path)
    assert sorted(computed) == redone
    assert store_bytes(tmp_path) == whole


def test_a_new_title_only_redraws(tmp_path, computed):
    run(SMALL, tmp_path)
    renamed = SMALL | {"title": "New", "variables": {"x": {"label": "hare"}}}
    assert run(renamed, tmp_path).attrs["title"] == "New"
    assert len(computed) == 1
    assert not list(tmp_path.glob("earlier*"))


def test_overwrite_removes_only_what_sweep_wrote(tmp_path):
    run(SMALL, tmp_path, figures=True)
    mine = [tmp_path / "notes.txt", tmp_path / "figures/mine.png"]
    for path in mine:
        path.write_text("mine")
    results = run({"model": RATIO, "integrate": {}}, tmp_path, overwrite=True)
    assert "delta" not in results.dims
    assert [path.read_text() for path in mine] == ["mine"] * 2
    assert list((tmp_path / "figures").iterdir()) == mine[1:]


def test_someone_elses_store_is_left_alone(tmp_path):
    (tmp_path / "data.zarr").mkdir()
    (tmp_path / "data.zarr/field notes").write_text("precious")
    with pytest.raises(sweep.StudyError, match="did not write"):
        run(SMALL, tmp_path, overwrite=True)
    assert store_bytes(tmp_path) == {"field notes": b"precious"}


def test_a_newer_format_gets_a_clear_message(tmp_path):
    run(SMALL, tmp_path)
    root = tmp_path / "data.zarr/zarr.json"
    root.write_text(root.read_text().replace('"format_version": 3', '"format_version": 99'))
    for attempt in (lambda: sweep.open(tmp_path), lambda: run(SMALL, tmp_path)):
        with pytest.raises(sweep.StudyError, match=r"format version 99.*Upgrade"):
            attempt()


def test_a_second_run_is_refused_while_the_first_lives(tmp_path):
    with Output(tmp_path).locked(), pytest.raises(sweep.RunError, match="another run"):
        run(SMALL, tmp_path)
    assert run(SMALL, tmp_path).attrs["complete"]


def test_a_grid_larger_than_the_disk_is_refused_before_anything_is_written(tmp_path):
    axis = {"from": 0.1, "to": 1, "points": 4000}
    study = {"model": RATIO, "sweep": dict.fromkeys(["alpha", "beta", "delta"], axis)}
    with pytest.raises(sweep.StudyError, match="GB free"):
        run(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_analysis_can_be_added_and_none_is_lost(tmp_path, computed):
    run(SMALL, tmp_path)
    other = {key: value for key, value in SMALL.items() if key != "integrate"}
    results = run(other | {"equilibria": {"algebra_seconds": 0}}, tmp_path)
    assert "regime" in results
    assert "equilibria" in results
    assert results.attrs["complete"]
    assert len(computed) == 1


def test_an_unfinished_analysis_keeps_the_store_incomplete(tmp_path, computed):
    computed.fail = [0]
    with pytest.raises(sweep.RunError):
        run(SMALL, tmp_path)
    other = {key: value for key, value in SMALL.items() if key != "integrate"}
    assert not run(other | {"equilibria": {"algebra_seconds": 0}}, tmp_path).attrs["complete"]


@pytest.mark.parametrize(
    "name", ["equilibria/state/c.0.0.0", "basins/label/c.0.0", "branches/state/c.0.0.0"]
)
def test_damage_in_any_analysis_is_named_and_mended(tmp_path, command, name):
    Path("study.toml").write_text(as_toml(everything(3)))
    command("study.toml", "--out", ".", "--no-figures")
    whole = store_bytes(tmp_path)
    (tmp_path / "data.zarr" / name).write_bytes(b"garbage")
    assert "was damaged" in command("study.toml", "--out", ".", "--no-figures")[2]
    assert store_bytes(tmp_path) == whole
