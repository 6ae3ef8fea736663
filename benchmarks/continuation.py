"""The reference problems, once compiled, on one core.

AUTO-07p is given what sweep finds for itself: a first equilibrium. It follows that branch both
ways and the cycles from its Hopf points, in the first parameter only. Its compile, which needs
gfortran, is not timed.
"""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import sweep
from benchmarks.measure import header, one_core, row, seconds
from tests.dynamics.continuation.problems import PROBLEMS, study

_FORTRAN = """\
SUBROUTINE FUNC(NDIM, U_, ICP, PAR, IJAC, F_, DFDU, DFDP)
  IMPLICIT DOUBLE PRECISION (A-Z)
  INTEGER NDIM, ICP(*), IJAC
  DIMENSION U_(NDIM), PAR(*), F_(NDIM), DFDU(*), DFDP(*)
{field}
END
SUBROUTINE STPNT(NDIM, U_, PAR, T)
  INTEGER NDIM
  DOUBLE PRECISION U_(NDIM), PAR(*), T
{start}
END
""" + "".join(f"SUBROUTINE {name}\nEND\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))

_SCRIPT = """\
import time
options = dict(e="model", NDIM={n}, IPS=1, ICP=[1], NTST=60, NCOL=4, ISP=2, ILP=1, NMX=1000,
               NPR=9999, JAC=0, EPSL=1e-9, EPSU=1e-9, EPSS=1e-7, DSMIN=1e-9, DSMAX={step},
               UZSTOP={{1: {ends}}})
run(DS={step} / 10, **options)
began = time.perf_counter()
both = run(DS={step} / 10, **options) + run(DS=-{step} / 10, **options)
for hopf in both("HB"):
    run(hopf, IPS=2, ICP=[1, 11], NMX=300, DS={step} / 10, DSMAX=2.0,
        UZSTOP={{1: {ends}, 11: 1000}})
print("SECONDS", time.perf_counter() - began)
"""


def _auto(name: str, results: object, folder: Path) -> float:
    problem, branches = PROBLEMS[name], results["branches"]  # type: ignore[index]
    (parameter, ends), *_ = problem["ranges"].items()
    points = results["bifurcations"]  # type: ignore[index]
    branch = branches.isel(branch=int(points.branch[(points.kind == "hopf").values][0]))
    # Far from the special points: AUTO does not detect one that it starts on.
    avoided = [*ends, *points.parameters.sel(parameter=parameter).values]
    places = branch.parameters.sel(parameter=parameter).values
    node = int(np.nanargmax(np.abs(places[:, None] - avoided).min(axis=1)))
    fixed = {k: v for k, v in problem["parameters"].items() if k != parameter}
    free = {parameter: float(places[node])}
    write_fortran(folder, problem["equations"], fixed, free, branch.state.values[node])
    size = max(np.ptp(bounds) for bounds in problem["bounds"].values())
    return auto_seconds(
        folder, _SCRIPT.format(n=len(problem["equations"]), step=size / 100, ends=ends)
    )


def write_fortran(folder: Path, equations: dict, fixed: dict, free: dict, state: object) -> None:
    """A model for AUTO, starting from an equilibrium at the values of the ``free`` parameters."""

    def double(value: float) -> str:
        return f"{value:.17e}".replace("e", "d")

    field = [f"{k} = {double(v)}" for k, v in fixed.items()]
    field += [f"{k} = PAR({i})" for i, k in enumerate(free, 1)]
    field += [f"{k} = U_({i})" for i, k in enumerate(equations, 1)]
    field += [f"F_({i}) = {f.replace('^', '**')}" for i, f in enumerate(equations.values(), 1)]
    start = [f"U_({i}) = {double(x)}" for i, x in enumerate(state, 1)]
    start += [f"PAR({i}) = {double(v)}" for i, v in enumerate(free.values(), 1)]
    (folder / "model.f90").write_text(
        _FORTRAN.format(field="\n".join(field), start="\n".join(start))
    )


def auto_seconds(folder: Path, script: str) -> float:
    """What the script says that it took; NaN unless it reached the cycles."""
    (folder / "script.auto").write_text(script)
    printed = subprocess.run(
        ["auto-07p", "script.auto"],
        cwd=folder,
        input="",
        capture_output=True,
        text=True,
        check=False,
    ).stdout
    complete = "SECONDS" in printed and "PERIOD" in printed
    return float(printed.rpartition("SECONDS")[2]) if complete else np.nan


def main() -> None:
    header("problem", "branches", "special points", "sweep, s", "AUTO-07p, s")
    for name in PROBLEMS:
        with tempfile.TemporaryDirectory() as out, one_core():
            run = functools.partial(
                sweep.run, study(name), out, workers=1, overwrite=True, figures=False
            )
            results = run().load()
            theirs = (
                _auto(name, results, Path(out)) if shutil.which("auto-07p") else "not installed"
            )
            row(
                name,
                results["branches"].sizes["branch"],
                results["bifurcations"].sizes["point"],
                seconds(run),
                theirs,
            )
