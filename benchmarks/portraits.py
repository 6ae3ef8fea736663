"""Curves of cycles beside AUTO-07p, on one core; and what the portrait adds to the flagship.

Each program is timed on the curve alone, from a special point that it has already located.
AUTO stops at the values of the second parameter at which sweep's curve ends.
"""

import functools
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import sweep
from benchmarks.continuation import auto_seconds, write_fortran
from benchmarks.measure import ROOT, header, one_core, python, row, side_by_side
from sweep.systems.ode.continuation import seeds

_Z = (5.7 - (5.7**2 - 0.0008) ** 0.5) / 0.002
# The equations, the ranges, the value of the second, and an equilibrium that leads to a Hopf point.
_CURVES = {
    "cycle_fold": (
        "fear model",
        {
            "u": "r0*u/(1 + k*v) - 0.01*u - 0.01*u^2 - 0.5*u*v/(1 + 0.6*u)",
            "v": "0.2*u*v/(1 + 0.6*u) - 0.05*v",
        },
        {"k": [0, 100], "r0": [0.005, 0.2]},
        0.12,
        (0, [1 / 3.4, 0.10705882352941176 * 40 / 17]),
    ),
    "period_doubling": (
        "Rössler",
        {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"},
        {"a": [0.001, 0.25], "c": [2.5, 12]},
        5.7,
        (0.001, [0.001 * _Z, -_Z, _Z]),
    ),
    "infinite_period": (
        "Lorenz",
        {"x": "s*(y - x)", "y": "r*x - y - x*z", "z": "x*y - 8*z/3"},
        {"r": [10, 30], "s": [6, 14]},
        10.0,
        (20, [(8 * 19 / 3) ** 0.5] * 2 + [19]),
    ),
}
_LABELS = {"cycle_fold": "LP1", "period_doubling": "PD1", "infinite_period": "UZ1"}
_SCRIPT = """\
import time
options = dict(e="model", NDIM={n}, IPS=1, ICP=[1], NTST=40, NCOL=4, ISP=2, ILP=1, NMX=2000,
               NPR=9999, JAC=0, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DSMIN=1e-9, DS={step} / 10,
               DSMAX={step}, UZSTOP={{1: {first}}})
hopf = run(**options | dict(DS={step} / 1000, DSMAX={step} / 100))("HB1")
cycles = run(hopf, IPS=2, ICP=[1, 11], DS={step} / 10, DSMAX={step}, STOP=["{label}"],
             UZSTOP={{1: {first}, 11: {period}}})
start, ends = cycles("{label}"), {{1: {first}, 2: {second}}}
options = dict(ISP=0, ILP=0, STOP=[], UZSTOP=ends, NMX=300)
began = time.perf_counter()
if "{label}" == "UZ1":
    options["ICP"] = [1, 2]
else:
    start = run(start, ISW=2, ICP=[1, 2, 11], STOP=[])
curve = run(start, **options) + run(start, DS="-", **options)
print("SECONDS", time.perf_counter() - began)
"""


def _ours(study: dict, kind: str) -> tuple[float, object]:
    """The least time that the first such curve took to trace, and that curve."""
    grow, found = seeds.grow, []

    def noted(seed: seeds.Seed, **options: object) -> seeds.Branch:
        if seed.kind == kind:
            found.append(functools.partial(grow, seed, **options))
        return grow(seed, **options)

    with tempfile.TemporaryDirectory() as out, mock.patch.object(seeds, "grow", noted):
        sweep.run(study, out, workers=1, figures=False)
    with np.errstate(all="ignore"):
        return side_by_side({"again": found[0]}, 3)["again"].min(), found[0]()


def main() -> None:
    header("curve", "model", "nodes", "sweep, s", "AUTO-07p, s", "sweep / AUTO")
    for kind, (name, equations, ranges, held, rest) in _CURVES.items():
        (first, along), (second, across) = ranges.items()
        study = {"equations": equations, "parameters": {second: held}}
        with one_core(), tempfile.TemporaryDirectory() as folder:
            ours, curve = _ours(study | {"continuation": {"ranges": ranges, "doublings": 0}}, kind)
            value, state = rest
            write_fortran(Path(folder), equations, {}, {first: value, second: held}, state)
            script = _SCRIPT.format(
                n=len(state),
                step=max(along[1] - along[0], across[1] - across[0]) / 20,
                first=[along[0] - 1e-3, along[1]],
                second=sorted(
                    float(curve.points[k].parameters[curve.seed.field.ranged[1]]) for k in (0, -1)
                ),
                label=_LABELS[kind],
                period=curve.points[0].facts["period"] if kind == "infinite_period" else 1e4,
            )
            theirs = float("nan")
            if shutil.which("auto-07p"):
                theirs = min(auto_seconds(Path(folder), script) for _ in range(3))
        row(kind, name, len(curve.points), ours, theirs, ours / theirs)

    with tempfile.TemporaryDirectory() as out:
        command = "-m", "sweep", ROOT / "studies/delta_hopf.toml", "--out", out, "--overwrite"
        without = "--set", "continuation.cycle_curves=false"
        times = side_by_side(
            {
                "with": lambda: python(*command, "--quiet"),
                "without": lambda: python(*command, "--quiet", *without),
            },
            3,
        )
    print()
    header("the flagship, s", "without its portrait, s", "ratio")
    row(times["with"].min(), times["without"].min(), times["with"].min() / times["without"].min())
