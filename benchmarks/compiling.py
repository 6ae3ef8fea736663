"""What a new model costs, and the RK4 rates, beside the release of store format 1."""

import json
import tempfile
from pathlib import Path

from benchmarks.measure import ROOT, header, output_of, release, row, seconds
from benchmarks.models import CASES, cascade

_TURNS = 3
# The first model warms what all models share. Each further one differs in one number.
_COMPILE = """
import json, sys, tempfile, time, sweep
def run(tables, k):
    first, rate = next(iter(tables["equations"].items()))
    equations = tables["equations"] | {first: f"{1 + k / 1000}*({rate})"}
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        sweep.run(tables | {"equations": equations}, out, figures=False, workers=1)
        return time.perf_counter() - began
tables, turns = json.loads(sys.argv[1]), int(sys.argv[2])
run(tables, 0)
print(min(run(tables, k + 1) - run(tables, k + 1) for k in range(turns)))
"""
_RATES = """
import json
from benchmarks.measure import seconds
from benchmarks.models import CASES
def rate(case):
    cells = 2048 if len(case.start) < 10 else 256
    work = case.ours(cells, dt=case.t_end / 4000, tolerance=1e-3, method="rk4")
    return work()[1] / min(seconds(work) for _ in range(7))
print(json.dumps([rate(case) for case in CASES.values()]))
"""


def main() -> None:
    import roadrunner

    import sweep
    from benchmarks.stiff import as_sbml

    small = {
        "equations": {"x": "x*(1 - x/3) - x*y/(1 + x)", "y": "y*(x/(1 + x) - m)"},
        "parameters": {"m": 0.4},
        "initial": {"x": 1, "y": 1},
        "integrate": {},
    }
    large = cascade(22) | {"parameters": {"signal": 0.1}, "integrate": {"t_end": 100}}
    with release() as old, tempfile.TemporaryDirectory() as cache:

        def timed(tree: Path, program: str, *arguments: object) -> object:
            return json.loads(output_of(tree, "-c", program, *arguments, SWEEP_CACHE_DIR=cache))

        header("a new model, seconds", "sweep", "other", "ratio")
        ours, before = (timed(tree, _COMPILE, json.dumps(small), _TURNS) for tree in (ROOT, old))
        row("2 variables, against afb2903", ours, before, before / ours)
        text = as_sbml(sweep.Study(large))
        ours = timed(ROOT, _COMPILE, json.dumps(large), _TURNS)
        loading = seconds(lambda: roadrunner.RoadRunner(text))
        row("89 variables, stiff, against roadrunner's loading", ours, loading, loading / ours)
        print()
        header("RK4 steps a second", "over afb2903")
        turns = [[timed(tree, _RATES) for tree in (ROOT, old)] for _ in range(_TURNS)]
        for k, name in enumerate(CASES):
            row(name, max(t[0][k] for t in turns) / max(t[1][k] for t in turns))
