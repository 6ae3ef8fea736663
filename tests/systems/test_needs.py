"""Which models can meet each need."""

import subprocess
import sys

import pytest

import sweep
from sweep.systems.needs import Need, refusal
from tests.support import ROOT

FORCED = {"forcing_period": "2*pi"}
CULLED = {"events": {"cull": {"every": 1, "set": {"x": "x/2"}}}}


@pytest.mark.parametrize(
    ("rate", "tables", "steady", "continuation"),
    [
        ("1 - x", {}, None, None),
        ("1 - x", CULLED, "the model has 'cull'", "the model has 'cull'"),
        ("sin(t^2) - x", {}, "no equilibria", "give forcing_period"),
        ("exp(-t) - x", {}, None, None),
        ("sin(t) - x", FORCED, "no equilibria", None),
        ("abs(sin(t)) - x", FORCED, "no equilibria", None),
    ],
)
def test_a_refusal_gives_its_reason(rate, tables, steady, continuation):
    model = sweep.Study({"equations": {"x": rate}, "initial": {"x": 1}} | tables).model
    assert refusal(model, Need.EVOLUTION) is None
    for need, words in ((Need.STEADY_PROBLEM, steady), (Need.CONTINUATION, continuation)):
        assert words in refusal(model, need) if words else refusal(model, need) is None


def test_asking_loads_no_compiler():
    program = "import sys, sweep.systems.needs; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert not {"numba", "scipy"} & set(loaded.split())
