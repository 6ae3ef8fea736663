"""Axes whose names a store uses too, or that differ by letter case alone."""

import importlib
import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analyses import special_points
from sweep.results.view import View
from sweep.store import names
from sweep.store.format import Array
from sweep.study.registry import ANALYSES
from sweep.study.resolve import STORE_NAMES

AXES = {"K": [1, 2], "k": [4, 5], "T": [0.5], "hopf": [0, 1], "chunks": [0], "equilibria": [0]}
STUDY = {
    "equations": {"x": "K + T + hopf + chunks + equilibria - k*x"},
    "initial": {"x": 1},
    "sweep": AXES,
    "integrate": {},
    "equilibria": {"algebra_seconds": 0},
    "trajectories": {"t_end": 1, "points": 3},
}


def test_no_two_entries_differ_by_case_and_the_users_names_come_back(tmp_path):
    sweep.run(STUDY, tmp_path, figures=False)
    entries = [str(path).casefold() for path in tmp_path.rglob("*")]
    assert len(set(entries)) == len(entries)
    plain = xr.open_datatree(tmp_path / "data.zarr")
    assert plain.regime.dims[:3] == ("K", "swept_k", "swept_T")
    assert json.loads(plain.attrs["renamed_axes"])["k"] == "swept_k"

    for results in (sweep.open(tmp_path), sweep.run(STUDY, tmp_path, figures=False)):
        assert {name: results[name].values.tolist() for name in AXES} == AXES
        assert results["trajectories"].t.values.tolist() == [0, 0.5, 1]
        state = View(results).data("equilibria").state.squeeze()
        expected = (state.K + 0.5 + state.hopf) / state.k
        np.testing.assert_allclose(state, expected.transpose(*state.dims))
    assert {"equilibria_", "hopf_"} < set(results.children)
    exported = sweep.export(results, tmp_path / "all.nc")
    with xr.open_datatree(exported) as netcdf:
        assert netcdf.regime.dims == tuple(AXES)


@pytest.mark.parametrize(
    ("axes", "renamed"),
    [
        (["delta", "r0", "period_"], {}),
        (["R0", "Period", "aux"], {"R0": "swept_R0", "Period": "swept_Period", "aux": "swept_aux"}),
        (["Peaks", "regions"], {"Peaks": "swept_Peaks", "regions": "swept_regions"}),
        (["r0", "R0_"], {"R0_": "swept_R0_"}),
        (["K", "k", "Swept_k"], {"k": "swept_swept_k"}),
        (["initial_N", "initial_n"], {"initial_n": "swept_initial_n"}),
    ],
)
def test_only_what_collides_is_renamed(axes, renamed):
    assert names.escaped(axes) == renamed


def declared(*modules):
    """The names of the arrays that these modules describe, and of their dimensions."""
    values = [value for module in modules for value in vars(module).values()]
    values += [member for value in values if isinstance(value, tuple) for member in value]
    return {name for a in values if isinstance(a, Array) for name in (a.name, *a.dimensions)}


@pytest.mark.parametrize("table", ANALYSES)
def test_the_reserved_names_are_those_that_the_analyses_declare(table):
    kind = ANALYSES[table]
    package = importlib.import_module(kind.__module__.rpartition(".")[0])
    found = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    modules = [importlib.import_module(module.name) for module in found if not module.ispkg]
    modules += [special_points] * any(special_points in vars(m).values() for m in modules)
    assert declared(*modules) - {*STORE_NAMES} == {*kind.arrays.split()} - {"lyapunov_mode"}

    source = "".join(map(inspect.getsource, modules))
    made = r'(?:ArrayGroup(?:\.whole)?|special_points\.array_group)\(\s*"(\w+)"(?:,\s*"(\w*)")?'
    marked, copies = (
        re.findall(made, source),
        re.findall(r'replace\(\s*\w+,\s*name="(\w+)"', source),
    )
    assert {*copies, *(name for name, _ in marked)} <= names.reserved([])
    assert {group or name for name, group in marked} == {g or table for g in kind.groups}


def test_the_names_of_format_1_are_reserved(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path)
    used = {path.parent.name.casefold() for path in tmp_path.glob("data.zarr/*/**/zarr.json")}
    assert used - names.reserved([]) == {"delta", "initial_y"}


def test_an_earlier_store_from_a_disk_that_ignores_case_is_not_believed(tmp_path, monkeypatch):
    study = {key: STUDY[key] for key in ("equations", "initial", "integrate")}
    study |= {"sweep": {name: AXES[name] for name in ("K", "k")}}
    study |= {"parameters": {"T": 0.5, "hopf": 0, "chunks": 0, "equilibria": 0}}
    monkeypatch.setattr(names, "escaped", lambda _: {})  # as before axes were renamed
    sweep.run(study, tmp_path, figures=False)
    shutil.copy(tmp_path / "data.zarr/k/c.0", tmp_path / "data.zarr/K/c.0")
    with pytest.raises(sweep.RunError, match=r"values of K are not its study's.*Run the study"):
        sweep.open(tmp_path)
