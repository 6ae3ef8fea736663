"""All equilibria of the flagship grid, stored, against fsolve from the same starts. One core."""

import tempfile
import warnings

import numpy as np
from scipy.optimize import fsolve

import sweep
from benchmarks.measure import ROOT, header, one_core, row, side_by_side
from sweep.analyses.search_box import box_of
from sweep.dynamics.roots.search import Finder
from sweep.systems.kinds import system_of

_SAMPLE = 100


def _field(u: np.ndarray, delta: float, alpha: float) -> list[float]:
    x, y = u
    eaten = x * y / (x + y)
    return [x * (1 - x) - alpha * eaten, 0.79 * eaten - 0.5 * y - delta * x * y]


def main() -> None:
    tables = sweep.Study(ROOT / "studies/delta_hopf.toml").to_dict()
    study = sweep.Study(tables | {"integrate": None, "continuation": None})
    starts = Finder(system_of(study.model).steady, box_of(study.model, study.grid)).starts(1)
    cells = np.random.default_rng(0).permutation(study.grid.cells(["delta", "alpha"]))[:_SAMPLE]

    def loop() -> None:
        with warnings.catch_warnings(action="ignore"):
            for cell in cells:
                for start in starts:
                    fsolve(_field, start, tuple(cell))

    with one_core(), tempfile.TemporaryDirectory() as out:
        times = side_by_side(
            {
                "ours": lambda: sweep.run(study, out, workers=1, overwrite=True, figures=False),
                "fsolve": loop,
            },
            3,
        )
    ours, theirs = times["ours"].min(), times["fsolve"].min() * study.grid.size / _SAMPLE
    header("starts in a cell", "sweep, s", "fsolve, s (from a sample)", "ratio")
    row(len(starts), float(ours), float(theirs), float(theirs / ours))
