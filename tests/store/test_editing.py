"""Edit and run again: nothing is lost, nothing is stale, and nothing is computed twice."""

import json
import re
import shutil
from pathlib import Path

import pytest

import sweep
from sweep import pipeline
from sweep.store import earlier
from sweep.study.writing import as_toml
from tests.support import RATIO, store_bytes

RELAXING = {"equations": {"x": "a - x"}, "parameters": {"a": 1}, "initial": {"x": 0}}
RELAXING |= {"integrate": {}}
QUICK = {"figures": False, "workers": 1}
WHOLE = {
    "model": RATIO,
    "outputs": {"both": "x + y"},
    "sweep": {"delta": [0.03, 0.05], "alpha": [2.0]},
    "integrate": {},
    "equilibria": {"algebra_seconds": 0},
    "trajectories": {"t_end": 5, "points": 3},
    "continuation": {"ranges": {"delta": [0.03, 0.06]}, "cycles": False},
    "sensitivity": {"ranges": {"beta": [0.78, 0.8]}, "samples": 16, "t_end": 5},
}


def relaxing(a):
    return RELAXING | {"parameters": {"a": a}}


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in found}


def test_earlier_results_move_whole_and_the_users_files_stay(tmp_path, command):
    Path("study.toml").write_text(as_toml(RELAXING | {"sweep": {"x": [0, 1]}}))
    command("study.toml", "--out", "out")
    before = files(tmp_path / "out")
    Path("out/figures/mine.png").write_text("mine")
    for a in (2, 3):
        status, _, said = command("study.toml", "--out", "out", "--set", f"a={a}", "--no-figures")
        assert status == 0
        assert f"now in out/earlier-{a - 1} (parameters.a: was {a - 1}.0, is now {a}.0)." in said
    assert files(tmp_path / "out/earlier-1") == before
    assert Path("out/figures/mine.png").read_text() == "mine"
    sweep.run(relaxing(4), "out", overwrite=True, **QUICK)
    finals = [
        sweep.open(f"out/{name}").final.values.max() for name in ("earlier-1", "earlier-2", "")
    ]
    assert finals == pytest.approx([1, 2, 4])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    sweep.run(WHOLE, folder, **QUICK)
    return folder


@pytest.mark.parametrize(
    ("setting", "computed"),
    [
        ("trajectories.points=4", "Trajectories Outputs"),
        ("continuation.ranges.delta=[0.03, 0.07]", "Continuation"),
        ("integrate.stop_early=false", "Integrating Outputs Continuation"),
        ('outputs.both="x - y"', "Outputs Sampling Elasticities"),
        (
            "sweep.delta=[0.03, 0.04]",
            "Integrating Outputs Equilibria Storing Trajectories Continuation",
        ),
        # It is swept, but continuation and the sample hold it at this value.
        ("parameters.alpha=1.99", "Equilibria Storing Continuation Sampling Elasticities"),
    ],
)
def test_only_what_depends_on_a_change_is_computed(tmp_path, whole, command, setting, computed):
    shutil.copytree(whole, "edited")
    Path("study.toml").write_text(as_toml(WHOLE))
    words = "study.toml", "--set", setting, "--no-figures", "--workers", 1, "--out"
    said = command(*words, "edited")[2]
    assert set(re.findall(r"(?m)^(\w+): 100%$", said)) == set(computed.split())
    command(*words, "fresh", "--quiet")
    edited, fresh = store_bytes("edited"), store_bytes("fresh")
    assert edited.keys() == fresh.keys()
    for name, content in fresh.items():
        read = json.loads if name.endswith(".json") else bytes
        assert read(edited[name]) == read(content), name
    assert store_bytes("edited/earlier-1") == store_bytes(whole)


def test_an_addition_that_a_stored_analysis_uses_keeps_the_earlier_results(tmp_path):
    study = RELAXING | {"sensitivity": {"ranges": {"a": [1, 2]}, "samples": 16}}
    sweep.run(study, tmp_path, **QUICK)
    opened = sweep.open(tmp_path)["sensitivity"]
    later = sweep.run(study | {"outputs": {"twice": "2*x"}}, tmp_path, **QUICK)["sensitivity"]
    assert later["at_base"].sel(quantity="mean twice") == pytest.approx(2)
    assert opened["at_base"].sel(quantity="mean x").values == pytest.approx(1)
    assert "mean twice" not in opened["quantity"]


def test_a_kept_continuation_keeps_its_points_when_equilibria_are_added(tmp_path):
    pitchfork = {"equations": {"x": "a*x - x^3"}, "sweep": {"a": [-1, 1]}}
    sweep.run(pitchfork | {"continuation": {"ranges": {"a": [-1, 1]}}}, tmp_path, **QUICK)
    results = sweep.run(pitchfork | {"equilibria": {"algebra_seconds": 0}}, tmp_path, **QUICK)
    assert results["bifurcations"].kind.values.tolist() == ["branch"]


def test_a_move_that_was_cut_short_is_completed(tmp_path, monkeypatch):
    sweep.run(RELAXING, tmp_path, **QUICK)
    before = store_bytes(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(earlier, "_complete", lambda _: 1 / 0)
        sweep.run(relaxing(2), tmp_path, **QUICK)
    assert sweep.run(relaxing(2), tmp_path, **QUICK).final.item() == pytest.approx(2)
    assert store_bytes(tmp_path / "earlier-1") == before


@pytest.mark.parametrize(("overwrite", "small"), [(True, 2**24), (False, 0)])
def test_each_result_of_a_loop_keeps_its_values(tmp_path, monkeypatch, overwrite, small):
    monkeypatch.setattr(pipeline, "SMALL", small)
    runs = [sweep.run(relaxing(a), tmp_path, overwrite=overwrite, **QUICK) for a in (1, 2, 3)]
    assert [results.final.values.item() for results in runs] == pytest.approx([1, 2, 3])


def test_lazy_results_whose_store_is_gone_say_so(tmp_path):
    sweep.run(RELAXING, tmp_path, **QUICK)
    opened = sweep.open(tmp_path)
    sweep.run(relaxing(2), tmp_path, overwrite=True, **QUICK)
    with pytest.raises(sweep.RunError, match="replaced or removed"):
        opened.final.load()


def test_an_object_store_is_refused_in_the_callers_own_terms(command):
    sweep.run(RELAXING, "memory://edited", **QUICK)
    with pytest.raises(
        sweep.StudyError, match=r"a: was 1.0, is now 2.0\n.*`out`.*`overwrite=True`"
    ):
        sweep.run(relaxing(2), "memory://edited", **QUICK)
    Path("study.toml").write_text(as_toml(relaxing(2)))
    status, _, said = command("study.toml", "--out", "memory://edited")
    assert status == 2
    assert "with --out, or replace them with --overwrite." in said


@pytest.mark.parametrize("name", ["report.html", "figures/regime_map.png"])
def test_a_file_of_the_users_is_never_replaced(tmp_path, name):
    study, path = RELAXING | {"sweep": {"a": [1, 2]}}, tmp_path / name
    path.parent.mkdir(exist_ok=True)
    for whose in ("their own", "sweep's, edited"):
        path.write_text(whose)
        with pytest.raises((sweep.StudyError, sweep.RunError), match=f"{name} is not as sweep"):
            sweep.run(study, tmp_path, workers=1, overwrite=whose != "their own")
        assert path.read_text() == whose
        path.unlink()
        sweep.run(study, tmp_path, workers=1)
