"""An analysis takes its own package and one line, as docs/architecture.md says."""

import shutil
import subprocess
import sys

from tests.support import ROOT

PACKAGE = {
    "__init__": "",
    "options": """
from sweep.study.analysis import Analysis
from sweep.study.fields import Number

class Powers(Analysis):
    groups = ("powers",)
    arrays = "power"
    exponent: Number = 2.0
""",
    "compute": """
from sweep.store.format import ArrayGroup, Chunking, described

def size(study):
    return 8 * study.grid.size

def run(study, runner):
    grid, exponent = study.grid, study.tables.powers.exponent
    chunking = Chunking.of(grid.shape, 2, 2)
    group = ArrayGroup("powers", "powers", grid, chunking, (described("power", "of a"),))
    runner.fill("Powers", group, lambda region: {"power": grid.cells(["a"], region) ** exponent})
""",
    "findings": """
from sweep.report.blocks import Section

def sections(view):
    yield Section("Powers", [f"Their sum is {float(view.data('powers').power.sum())}."])
""",
    "figures": """
from sweep.plot.pages import page
from sweep.plot.public import public

__all__ = ["power_graph"]

def _draw(ax, view):
    ax.plot(view.data("powers").power)

power_graph = public(_draw)
PAINTERS = [lambda view: [page(view, "powers", "The powers.", _draw, [()])]]
""",
    "tables": """
from sweep.report.tables import Layout

TABLES = {"powers": Layout("powers")}
""",
}
PROGRAM = """
import sweep
study = {"equations": {"x": "a - x"}, "sweep": {"a": [1, 2, 3]}, "powers": {"exponent": 3}}
results = sweep.run(study, "out", workers=1)
assert sweep.plot.power_graph(results).lines[0].get_ydata().tolist() == [1, 8, 27]
sweep.export(results, "powers.csv")
"""


def test_it_reaches_the_store_the_report_the_figures_and_the_exports(tmp_path):
    shutil.copytree(ROOT / "sweep", tmp_path / "sweep")
    (package := tmp_path / "sweep/analyses/powers").mkdir()
    for name, text in PACKAGE.items():
        (package / f"{name}.py").write_text(text)
    registry, line = package.with_name("__init__.py"), '"powers": "powers.options:Powers",\n}'
    registry.write_text(registry.read_text().replace("}", line))

    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, check=True)
    assert (tmp_path / "powers.csv").read_text().split() == [
        "a,power",
        "1.0,1.0",
        "2.0,8.0",
        "3.0,27.0",
    ]
    assert "Their sum is 36.0." in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out/figures/powers.pdf").is_file()
