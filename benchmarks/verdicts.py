"""Verdicts at default settings on random models, each against a long run of scipy."""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sweep
from benchmarks.families import FAMILIES, drawn
from benchmarks.long_run import Reference
from benchmarks.measure import header, row
from sweep.flags import Regime

_EACH = 40
_CLOSE = 1e-5  # for equilibria, periods and times of collapse


def compared(family: str, seed: int) -> tuple[str, str]:
    """Our verdict, and one of: right, wrong, undecided, or unresolved if scipy's run shows none."""
    study = drawn(family, seed)
    with tempfile.TemporaryDirectory() as out:
        cell = sweep.run(
            study | {"integrate": {}}, out, workers=1, figures=False, quiet=True
        ).load()
    ours, fate = Regime(int(cell.regime)).name.lower(), Reference(study).fate()
    if ours in ("undecided", "failed"):
        result = "undecided"
    elif fate.regime == "unresolved":
        result = "unresolved"
    else:
        agrees = ours == fate.regime and (cell.extinct.values == fate.extinct).all()
        if agrees and fate.state is not None:
            agrees = np.allclose(cell["mean"], fate.state, _CLOSE, 0)
        if agrees and np.isfinite(fate.time):
            agrees = np.isclose(
                cell.time if ours == "collapsed" else cell.period, fate.time, _CLOSE, 0
            )
        result = "right" if agrees else "wrong"
    if result != "right":
        said = f"{ours}, extinct {cell.extinct.values}, period {float(cell.period):.8g}"
        print(f"{family} {seed} is {result}: {said}; scipy: {fate}", file=sys.stderr, flush=True)
    return ours, result


def main(seeds: range = range(_EACH), workers: int | None = None) -> None:
    columns = ("right", "wrong", "undecided", "unresolved")
    header("family", "models", *columns, "our verdicts")
    with ProcessPoolExecutor(workers) as pool:
        for family in FAMILIES:
            regimes, results = zip(*pool.map(compared, [family] * len(seeds), seeds), strict=True)
            kinds = ", ".join(f"{count} {name}" for name, count in Counter(regimes).most_common())
            row(family.replace("_", " "), len(seeds), *map(results.count, columns), kinds)
