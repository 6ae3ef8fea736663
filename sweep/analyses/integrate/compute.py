"""[integrate]: the fate of each cell of the grid, stored at the root."""

import functools
from typing import Any

import numpy as np

from kernels.table import Floats
from sweep.analyses.integrate import outputs, transients
from sweep.analyses.system import cells_of, counters_of, evolution_of
from sweep.dynamics.settle import settle
from sweep.flags import OPEN, Reason, Regime
from sweep.store.format import ArrayGroup, Chunking, described, flag
from sweep.study.grid import Grid, Region
from sweep.study.study import Study, counters_in, counting, reduced_system
from sweep.systems.kinds import AnyEvolution
from sweep.systems.ode.counters import Counters
from sweep.systems.ode.transients import followed_on, keeps_volumes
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
    described("chaos_time", "time to which a chaotic run was followed, or by which it had settled"),
)
_COUNTS = (
    described("peaks", "maxima in one period, of the first variable that moves", dtype="int32"),
    described("multiple", "the period, in periods of the forcing", dtype="int32"),
)
_OF_COUNTERS = (
    described("limit", "what the counter tends to; infinite if it goes on for ever", "counter"),
    described("growth_rate", "its mean rate in the long run", "counter"),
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
    dimensions: dict[str, Any] = {"variable": study.whole.names, mode: len(names)}
    if counters := counters_in(study):
        arrays, dimensions["counter"] = (*arrays, *_OF_COUNTERS), counters
    return ArrayGroup("integrate", "", grid, chunking(grid, len(names)), arrays, dimensions)


def size(study: Study) -> int:
    return array_group(study).bytes + outputs.array_group(study, array_group(study).chunking).bytes


def run(study: Study, runner: Runner) -> None:
    assert study.tables.integrate
    evolution, group = evolution_of(study, study.tables.integrate), array_group(study)
    counters = counters_of(study, study.tables.integrate)
    runner.fill("Integrating", group, functools.partial(simulate, study, evolution, counters))
    follow_on = functools.partial(_follow_on, study, evolution, counters)
    transients.run(runner, group, follow_on, evolution.options)
    if study.whole.outputs:
        outputs.run(study, evolution, runner, group.chunking)


def simulate(
    study: Study, evolution: AnyEvolution, counters: Counters, region: Region
) -> dict[str, Any]:
    x, p = cells_of(counting(study, ()), region)
    results = settle(evolution, x[:, counters.kept], p)
    results = counters.added(_with_spectrum(study, evolution, results, p), x, p)
    chaotic = results["regime"] == Regime.CHAOTIC
    return results | {"chaos_time": np.where(chaotic, results["time"], np.nan)}


def _follow_on(
    study: Study,
    evolution: AnyEvolution,
    counters: Counters,
    region: Region,
    values: dict[str, Any],
    until: Floats,
) -> None:
    """A cell takes its later results, unless the study ends at a ``t_end``."""
    (x, p), options = cells_of(counting(study, ()), region), evolution.options
    cells = np.flatnonzero(until)
    there = values["time"][cells], values["final"][cells][:, counters.kept], p[cells]
    cells = cells[~keeps_volumes(evolution.steady, *there)]
    if not len(cells):
        return
    x, p = x[cells], p[cells]
    later = followed_on(evolution, x[:, counters.kept], p, until[cells])
    values["chaos_time"][cells] = np.maximum(values["chaos_time"][cells], later["time"])
    if options.t_end is None and options.stop_early:
        later = counters.added(_with_spectrum(study, evolution, later, p), x, p)
        for name in values.keys() & later.keys():
            values[name][cells] = later[name]
    else:
        left = later["regime"] != Regime.CHAOTIC
        reason = np.where(np.isin(later["regime"], OPEN), Reason.NOT_SETTLED, Reason.TRANSIENT)
        values["regime"][cells[left]] = Regime.UNDECIDED
        values["reason"][cells[left]] = reason[left]


def _with_spectrum(
    study: Study, evolution: AnyEvolution, results: dict[str, Any], p: Floats
) -> dict[str, Any]:
    assert study.tables.integrate
    if study.tables.integrate.spectrum:
        results["lyapunov_spectrum"] = evolution.exponents(results, p)
    return results
