"""Each shipped study runs, on a coarser grid, and draws its figures."""

import pytest

import sweep
from sweep.plot import gallery
from sweep.report.page import report
from sweep.results.view import View
from sweep.study.shipped import shipped_studies
from tests.support import words


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", shipped_studies())
def test_study(run, name):
    study = sweep.Study(shipped_studies()[name]).to_dict()
    for axis in study["sweep"].values():
        if isinstance(axis, dict):
            axis["points"] = 5
    if "equilibria" in study:
        study["equilibria"]["algebra_seconds"] = 0
    if study.get("basins", {}).get("samples"):
        study["basins"]["samples"] = 32
    if "sensitivity" in study:
        study["sensitivity"]["samples"] = 32
    view = View(run(study))
    assert not view.has() or "failed" not in str(words(view.data().regime))
    pages = [page for painter in gallery.painters(view) for page in painter(view)]
    assert pages
    assert all(page.figure.axes[0].get_xlabel() for page in pages)
    assert "Incomplete" not in report(view, [])
