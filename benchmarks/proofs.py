"""How often the equilibria are proved complete, and the time beside the last release. One core."""

import json
import tempfile
from typing import Any

import numpy as np

import sweep
from benchmarks.families import FAMILIES, drawn
from benchmarks.measure import ROOT, header, one_core, output_of, release, row
from sweep.flags import Obstacle
from sweep.study.registry import ANALYSES

_LAST, _TURNS, _EACH = "7d3da23", 3, 40
_TIMED = """
import json, sys, tempfile, time
import sweep

def seconds(study):
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        sweep.run(study, out, workers=1, figures=False, quiet=True)
        return time.perf_counter() - began

print(json.dumps([min(seconds(study) for _ in range(3)) for study in json.loads(sys.argv[1])]))
"""


def _alone(tables: dict[str, Any]) -> dict[str, Any]:
    own = {name: table for name, table in tables.items() if name not in (*ANALYSES, "figures")}
    return own | {"equilibria": {"algebra_seconds": 0}}


def _obstacles(tables: dict[str, Any]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        results = sweep.run(tables, out, workers=1, figures=False, quiet=True)
        return results["equilibria"].obstacle.values.ravel()


def _shipped() -> None:
    studies = {
        path.stem: sweep.Study(path).to_dict() for path in sorted(ROOT.glob("studies/*.toml"))
    }
    studies = {name: _alone(tables) for name, tables in studies.items() if "equilibria" in tables}
    script = "-c", _TIMED, json.dumps(list(studies.values()))
    with release(_LAST) as earlier, one_core():
        turns = [[output_of(tree, *script) for tree in (ROOT, earlier)] for _ in range(_TURNS)]
    times = np.min([list(map(json.loads, turn)) for turn in turns], axis=0).T.tolist()
    header("study", "cells", "proved", "with a 0/0 point", "seconds", _LAST, "times as long")
    for (name, tables), (ours, theirs) in zip(studies.items(), times, strict=True):
        found = _obstacles(tables)
        counts = (int((found == obstacle).sum()) for obstacle in (Obstacle.NONE, Obstacle.SINGULAR))
        row(name, len(found), *counts, ours, theirs, ours / theirs)


def main() -> None:
    _shipped()
    print()
    header("family", "models without t", "proved")
    for family in FAMILIES:
        models = (drawn(family, seed) for seed in range(_EACH))
        found = [_obstacles(_alone(m))[0] for m in models if sweep.Study(m).model.is_plain_flow]
        if found:
            row(family.replace("_", " "), len(found), found.count(Obstacle.NONE))
