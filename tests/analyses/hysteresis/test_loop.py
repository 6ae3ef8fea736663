import numpy as np

from sweep.report.findings import findings
from sweep.results.view import View
from tests.support import populations


def test_the_jumps_come_at_the_two_folds(run):
    study = {"equations": {"x": "r + x - x^3"}, "initial": {"x": -1}, "hysteresis": {}}
    results = run(study | {"sweep": {"r": {"from": -0.6, "to": 0.6, "points": 13}}})
    x, r, fold = results["hysteresis"]["mean"][..., 0], results["hysteresis"].r, 2 / 27**0.5
    assert ((x.sel(direction="up") > 0) == (r > fold)).all()
    assert ((x.sel(direction="down") > 0) == (r > -fold)).all()
    assert "from -0.3 to 0.3" in findings(View(results))[0].blocks[0]


def test_an_extinct_species_comes_back_when_it_can(run):
    study = populations(x="x*(1 - x) - h*x") | {"initial": {"x": 1}, "hysteresis": {}}
    loop = run(study | {"sweep": {"h": [3, 0.5, 2, 4]}})["hysteresis"]
    np.testing.assert_allclose(loop["mean"][..., 0], [[0, 0], [0.5, 0.5], [0, 0], [0, 0]])
