import shutil

import nbclient
import nbformat
import pytest

from tests.support import ROOT


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_a_notebook_makes_its_data_and_draws(tmp_path, name, monkeypatch):
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    flagship = tmp_path / "studies/delta_hopf.toml"
    flagship.write_text(flagship.read_text().replace("points = 261", "points = 14"))
    (tmp_path / "notebooks").mkdir()
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("import sweep.process as p; p.tune()"))
    nbclient.NotebookClient(
        notebook, resources={"metadata": {"path": tmp_path / "notebooks"}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
