import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from rich.cells import cell_len

from sweep.cli import terminal
from sweep.report.blocks import Section, Table
from tests.support import FLAGSHIP, RATIO

LINE = [FLAGSHIP, "--set", "alpha=2", "--set", "delta=[0.001, 0.005, 0.011, 0.0186, 0.026]"]


def test_a_run_says_what_it_found_and_where_the_files_are(command):
    status, out, _ = command(*LINE)
    assert status == 0
    text = " ".join(out.split())
    for phrase in (
        "0.001 both extinct",
        "0.005 to 0.0186 cycle, period 28.5564 to 39.8658",
        "results/delta_hopf/data.zarr",
    ):
        assert phrase in text
    figure = Path("results/delta_hopf/figures/hopf_map.pdf")
    drawn = figure.read_bytes()
    figure.unlink()
    assert command("report", "results/delta_hopf")[:2] == (0, out)
    assert figure.read_bytes() == drawn


def test_quiet_and_no_figures(command):
    assert command(*LINE, "--quiet", "--no-figures", "--out", "here") == (0, "", "")
    assert not Path("here/figures").exists()


def test_check_shows_the_study_and_writes_nothing(command):
    status, out, _ = command(FLAGSHIP, "--check")
    assert status == 0
    assert "x' = x*(1 - x) - alpha*eaten" in out
    assert "78,561 cells" in out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["missing.toml"], "no such file"),
        (["delta_hopf"], "sweep init delta_hopf"),
        (["."], "cannot be read"),
        ([FLAGSHIP, "--set", "delta"], "NAME=VALUE"),
        ([FLAGSHIP, "--set", "integrate.tend=1"], "Did you mean 't_end'"),
        ([FLAGSHIP, "--workers", "0"], "from 1 up"),
        ([FLAGSHIP, "--overwite"], "Did you mean '--overwrite'"),
        ([FLAGSHIP, "--out", FLAGSHIP], "is a file"),
        ([FLAGSHIP, "--scheduler-file", "none.json"], "no such file"),
        (["report", "."], "holds no results"),
        (["init", "delta_hop"], "Did you mean 'delta_hopf'"),
    ],
)
def test_bad_input_exits_with_2_before_anything_is_written(command, words, advice):
    status, _, error = command(*words)
    assert status == 2
    assert advice in error
    assert not list(Path().iterdir())


def test_models_and_init(command):
    assert RATIO in command("models")[1]
    assert "delta_hopf" in command("init")[1]
    assert command("init", "delta_hopf")[0] == 0
    Path("delta_hopf.toml").write_text("edited")
    assert command("init", "delta_hopf")[0] == 2
    assert Path("delta_hopf.toml").read_text() == "edited"


def test_an_ascii_terminal_gets_readable_text(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(f'title = "Prédateur, δ ± 1, 猎"\nmodel = "{RATIO}"', encoding="utf-8")
    out = subprocess.check_output(
        [sys.executable, "-m", "sweep", study, "--check"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert out.startswith(rb"Predateur, delta +/- 1, \u730e")


def test_check_imports_nothing_heavy():
    script = f"""
import sys
from sweep.cli.main import main
assert main([{str(FLAGSHIP)!r}, "--check"]) == 0
heavy = {{"numba", "sympy", "scipy", "xarray", "zarr", "dask", "matplotlib"}} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("encoding", ["cp437", "utf-8"])
def test_a_table_stays_aligned_in_any_console(monkeypatch, command, encoding):
    command("models")  # which names the way of spelling out
    console = io.TextIOWrapper(io.BytesIO(), encoding, "spell_out")
    monkeypatch.setattr(sys, "stdout", console)
    table = Table(["λ", "|"], [["猎物 ± ζ", "|"], ["x", "|"]])
    print(terminal.findings("", [Section("", [table])], "", True), flush=True)
    lines = [line for line in console.buffer.getvalue().decode(encoding).split("\n") if "|" in line]
    assert len(lines) == 3
    assert len({cell_len(line.strip("\r")) for line in lines}) == 1
