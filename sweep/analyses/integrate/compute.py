"""[integrate]: the fate of each cell of the grid, stored at the root."""

import functools
from typing import Any

from sweep.analyses.integrate import outputs
from sweep.analyses.system import cells_of, evolution_of
from sweep.dynamics.settle import settle
from sweep.flags import Reason, Regime
from sweep.store.format import ArrayGroup, Chunking, described, flag
from sweep.study.grid import Grid, Region
from sweep.study.study import Study, reduced_system
from sweep.systems.kinds import AnyEvolution
from sweep.tasks.runner import Runner

DRIVERS = ("laps", "values")
ARRAYS = (
    flag("regime", "long-term behaviour", Regime),
    flag("reason", "why the cell is undecided or failed", Reason),
    described("final", "last state", "variable"),
    described("minimum", "minimum over the attractor", "variable"),
    described("maximum", "maximum over the attractor", "variable"),
    described("mean", "time average over the attractor", "variable"),
    described("extinct", "tends to zero for good", "variable", dtype="bool"),
    described("escaped", "it is this variable that diverged", "variable", dtype="bool"),
    described("period", "least period"),
    described("lyapunov_exponent", "largest Lyapunov exponent, where the verdict needed it"),
    described("step", "mean step"),
    described("error", "estimated relative error"),
    described("time", "time at which the cell stopped"),
)
_COUNTS = (
    described("peaks", "maxima in one period, of the first variable that moves", dtype="int32"),
    described("multiple", "the period, in periods of the forcing", dtype="int32"),
)


def chunking(grid: Grid, n: int) -> Chunking:
    # A task holds a few Jacobians for each cell, so larger models get fewer cells.
    most = max(min(8192, 2**21 // n**2), 256 if n <= 100 else 32)
    return Chunking.of(grid.shape, min(most, 256), most)


def array_group(study: Study) -> ArrayGroup:
    grid, names = study.grid, study.model.names
    assert study.tables.integrate
    # Groups inherit the root's dimensions, and their eigenvalues are one fewer for each total.
    fewer = study.tables.integrate.spectrum and reduced_system(study).totals
    mode = "lyapunov_mode" if fewer else "mode"
    spectrum = [described("lyapunov_spectrum", "Lyapunov exponents, largest first", mode)]
    arrays = (*ARRAYS, *spectrum * study.tables.integrate.spectrum, *_COUNTS)
    dimensions = {"variable": names, mode: len(names)}
    return ArrayGroup("integrate", "", grid, chunking(grid, len(names)), arrays, dimensions)


def size(study: Study) -> int:
    return array_group(study).bytes + outputs.array_group(study, array_group(study).chunking).bytes


def run(study: Study, runner: Runner) -> None:
    assert study.tables.integrate
    evolution, group = evolution_of(study, study.tables.integrate), array_group(study)
    runner.fill("Integrating", group, functools.partial(simulate, study, evolution))
    if study.model.outputs:
        outputs.run(study, evolution, runner, group.chunking)


def simulate(study: Study, evolution: AnyEvolution, region: Region) -> dict[str, Any]:
    assert study.tables.integrate
    x, p = cells_of(study, region)
    results = settle(evolution, x, p)
    if study.tables.integrate.spectrum:
        results["lyapunov_spectrum"] = evolution.exponents(results, p)
    return results
