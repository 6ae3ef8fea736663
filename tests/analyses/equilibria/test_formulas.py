import json
import shutil
import sys
import uuid

import sweep


def test_a_failure_of_the_algebra_process_is_not_remembered(tmp_path, monkeypatch):
    # A limit of its own makes the question new to the cache.
    seconds = 20 + uuid.uuid4().int % 10**9 / 1e9
    study = {
        "equations": {"x": "-a*x"},
        "sweep": {"a": [1, 2]},
        "equilibria": {"algebra_seconds": seconds},
    }

    def formulas(name):
        results = sweep.run(study, tmp_path / name, figures=False)
        return json.loads(results["equilibria"].attrs["formulas"])

    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", shutil.which("false"))
        assert formulas("failed") == {"interrupted": True}
    found = formulas("again")
    assert found
    assert "interrupted" not in found
    assert formulas("failed") == found  # its cells are kept, and only the algebra is done again
