import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.flags import Regime


def study(rate, **tables):
    return {
        "equations": {"x": rate, "y": "k - y"},
        "parameters": {"k": 1},
        "initial": {"x": 1, "y": 1},
        "variables": {name: {"species": True} for name in "xy"},
    } | tables


@pytest.mark.parametrize(
    ("rate", "tables", "proved"),
    [
        ("1 - k - x", {}, True),
        ("1 - k - x", {"sweep": {"k": [0, 2]}}, False),
        ("1 - k - x", {"continuation": {"ranges": {"k": [0, 2]}}}, False),
        ("y - x", {"sweep": {"k": [-1, 1]}}, False),
        ("y - x", {"sweep": {"y": [-1, 1]}}, False),
        ("y^2 - x", {"sweep": {"k": [-1, 1]}}, True),
        ("1 - y^2/(k + y^2) - x", {}, True),
        ("1 - 2*y/(k + y) - x", {}, False),
        ("-y/(1 + k/x)", {}, True),
        ("x*(1 - y/x)", {}, False),
        ("k/x - 1", {}, True),
        ("k/x - 1", {"sweep": {"k": [0, 1]}}, False),
        ("tanh((k - x)/x)", {"sweep": {"k": [0, 1]}}, False),
        ("-x/(k - 1 + x)", {}, False),
        ("-sin(x)/x", {}, False),
        ("-x/(1 - exp(-x))", {}, False),
        ("-y + y - x", {}, True),
        ("-if(x > 0, y, 0)", {}, True),
        ("-if(x >= 0, y, 0)", {}, False),
        ("1 + sin(t) - x", {}, True),
        ("1 - x - if(t > 100 and t < 100.1, 50, 0)", {}, False),
        ("-x", {"events": {"take": {"every": 1, "set": {"x": "x/2"}}}}, True),
        ("-x", {"events": {"take": {"every": 1, "set": {"x": "x - 1"}}}}, False),
        ("-x", {"initial": {"x": "1 - 2*k", "y": 1}}, False),
    ],
)
def test_a_species_is_nonnegative_only_if_nothing_in_the_study_can_lower_it(rate, tables, proved):
    read = sweep.Study(study(rate, **tables))
    assert read.whole.variables[0].nonnegative == proved
    assert sweep.Study(read.to_dict()).model == read.model


def test_negative_equilibria_are_listed_only_where_the_start_leads_below_zero(run):
    # x rests at 2 - k and at -10 - k, which repels. Only k = 3 takes it below zero.
    results = run(study("(2 - y - x)*(10 + y + x)", sweep={"k": [1, 3]}))
    assert (results.regime == Regime.EQUILIBRIUM).all()
    assert_allclose(results.final[:, 0], [1, -1], rtol=1e-6)
    roots = np.sort(results["equilibria"].state.sel(variable="x").values, axis=1)
    assert_allclose(roots[:, :2], [[1, np.nan], [-13, -1]], rtol=1e-9)
