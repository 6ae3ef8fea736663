import base64
import json
import re
import tomllib
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sweep
from sweep.model import typeset
from sweep.report.page import report
from sweep.results.view import View
from tests.support import RATIO, everything

TITLE = "</script><b>50% of $x_1$ & {more}"


@pytest.fixture(scope="module")
def results(run):
    study = everything(9) | {"title": TITLE, "variables": {"y": {"label": "</script><i>lynx"}}}
    return run(study)


def test_the_page_stands_alone_and_keeps_text_as_text(results):
    page = report(View(results), [])
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert "<b>50%" not in page
    assert "<i>lynx" not in page
    assert "<mfrac>" in page
    study = tomllib.loads(unescape(re.search(r'<pre id="study">(.*)</pre>', page, re.S)[1]))
    assert json.dumps(sweep.Study(study).to_dict()) == results.attrs["study"]


def test_the_map_holds_each_cells_values(results):
    data = json.loads(re.search(r'application/json">(.*?)</script>', report(View(results), []))[1])
    cell = data["axes"][0]["values"].index("0.011") * 2
    codes, periods = (
        np.frombuffer(base64.b64decode(data[k]), t)
        for k, t in (("codes", "<u2"), ("periods", "<f4"))
    )
    assert [data["kinds"][code][0] for code in codes[cell : cell + 2]] == ["cycle", "both extinct"]
    assert_allclose(periods[cell], 32.788989, rtol=1e-6)


def test_equations_are_typeset_as_written():
    study = {
        "equations": {"x1": "-gamma*(x1 - 2)^2/(K*x1) - (a + 1e-5)*3"},
        "parameters": {"gamma": 1, "K": 1, "a": 1},
        "equilibria": {},
    }
    assert typeset.equations(sweep.Study(study).model) == [
        r"\frac{dx_{1}}{dt} = -\frac{{\gamma} \, {\left(x_{1} - 2\right)}^{2}}{K \, x_{1}}"
        r" - \left(a + (1 \times 10^{-5})\right) \cdot 3"
    ]
    assert "<math" in sweep.Study({"model": RATIO})._repr_html_()


@pytest.mark.parametrize(
    "table", ["grid", "equilibria", "bifurcations", "hopf", "branches", "basins"]
)
def test_each_table_in_each_format(results, tmp_path, table):
    frame = pd.read_csv(sweep.export(results, tmp_path / f"{table}.csv"))
    latex = sweep.export(results, tmp_path / "table.tex", table).read_text()
    assert len(frame) == latex.count(r" \\") - 1 > 0
    assert r"50\% of \$x\_1\$ \& \{more\}" in latex


def test_csv_values(results, tmp_path):
    grid = pd.read_csv(sweep.export(results, tmp_path / "cells.csv")).set_index(
        ["delta", "initial_y"]
    )
    assert grid.regime[0.011, 0.15] == "periodic"
    assert_allclose(grid.maximum_x[0.011, 0.15], 0.57759029, rtol=1e-6)
    with pytest.raises(sweep.StudyError, match="it exists"):
        sweep.export(results, tmp_path / "cells.csv")


def test_netcdf_from_the_command_line(command):
    stored = sweep.run(everything(2), "out", figures=False)
    assert command("export", "out", "all.nc")[0] == 0
    with xr.open_datatree("all.nc") as tree:
        assert_allclose(tree.period, stored.period)
        assert_allclose(tree["equilibria"].eigenvalues_imag, stored["equilibria"].eigenvalues.imag)
        assert tree["bifurcations"].kind.values.tolist() == ["hopf"]
    assert command("export", "out", "all.xlsx")[0] == 2


def test_a_cell_is_run_again_and_drawn(results):
    cell = sweep.rerun(results, {"δ": 0.0109, "y": 0.15}, t_end=100)
    assert_allclose(cell.period, 32.788989, rtol=1e-6)
    assert cell["trajectories"].t[-1] == 100
    assert [ax.get_xlabel() for ax in plt.gcf().axes] == ["time $t$", "prey $x$"]
    plt.close()


def test_close_values_of_an_axis_are_told_apart(run):
    study = {"equations": {"x": "s - x"}, "initial": {"x": 1}, "integrate": {}}
    view = View(run(study | {"sweep": {"s": [1 / 3, 2.999999, 3]}}))
    named = [view.where({"s": value}) for value in (1 / 3, 2.999999, 3)]
    assert named == ["s = 0.333333", "s = 2.999999", "s = 3"]
