"""The loop of a task: integrate for a round, judge, and go on with the cells that remain."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernels import table
from kernels.table import Flags, Floats
from sweep.integrate import chaos, cycle, endings, equilibrium, extinction
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.integrate.verdict import Verdict

Judge = Callable[[Cohort, Flags], Verdict]
"""Gives a verdict on the cells that it can decide. The flags mark those in their last round."""

JUDGES: tuple[Judge, ...] = (
    equilibrium.judge,
    extinction.judge,
    cycle.judge,
    chaos.judge,
    endings.unfinished,
)


def settle(cohort: Cohort, judges: Sequence[Judge] = JUDGES) -> dict[str, Any]:
    """Run every cell to its verdict. The results have the store's names, and a line a cell."""
    results = _blank(len(cohort), cohort.dynamics.n)
    while len(cohort):
        cohort.run_round()
        extinction.zero_the_vanished(cohort)
        cohort = _without(cohort, endings.broken(cohort), results)
        for judge in judges:
            last = (cohort.t >= cohort.options.t_end) | endings.out_of_steps(cohort)
            if cohort.options.stop_early:
                if len(cohort):
                    cohort = _without(cohort, judge(cohort, last), results)
            elif last.any():
                ending = _without(cohort[last], judge(cohort[last], last[last]), results)
                cohort = cohort[~last | np.isin(cohort.index, ending.index)]
    wrap_extents(results, cohort.dynamics)
    return results


def _blank(count: int, n: int) -> dict[str, Any]:
    results: dict[str, Any] = {name: np.zeros(count, np.int8) for name in ("regime", "reason")}
    results |= {
        name: np.zeros(count) for name in ("period", "step", "error", "time", "lyapunov_exponent")
    }
    results |= {name: np.zeros((count, n)) for name in ("final", "minimum", "maximum", "mean")}
    return results | {"extinct": np.zeros((count, n), bool)}


def _without(cohort: Cohort, verdict: Verdict, results: dict[str, Any]) -> Cohort:
    """Record a verdict, and give back the cells that it leaves open."""
    if not len(verdict.cells):
        return cohort
    index, lines = cohort.index[verdict.cells], cohort.lines[verdict.cells]
    for name in (
        "regime",
        "reason",
        "minimum",
        "maximum",
        "mean",
        "extinct",
        "period",
        "lyapunov_exponent",
    ):
        results[name][index] = getattr(verdict, name)
    results["final"][index] = cohort.x[verdict.cells]
    results["time"][index] = lines[:, table.TIME]
    mean_step = lines[:, table.TIME] / lines[:, table.TAKEN]
    results["step"][index] = np.minimum(mean_step, lines[:, table.MAX_STEP])
    steps = lines[:, table.ERROR] * cohort.options.tolerance
    results["error"][index] = np.maximum(steps, verdict.error)
    remaining = np.ones(len(cohort), bool)
    remaining[verdict.cells] = False
    return cohort[remaining]


def wrap_extents(results: dict[str, Any], dynamics: Dynamics) -> None:
    """Report an angle within its interval. One that goes round has all of it, and no mean."""
    turns: Floats = dynamics.model.whole_turns(results["mean"])
    for i, variable in enumerate(dynamics.model.variables):
        if variable.turn and variable.wrap:
            round_ = results["maximum"][:, i] - results["minimum"][:, i] > 0.999 * variable.wrap
            for name, whole in zip(
                ("minimum", "maximum", "mean"), (*variable.turn, np.nan), strict=True
            ):
                results[name][:, i] = np.where(round_, whole, results[name][:, i] - turns[:, i])
