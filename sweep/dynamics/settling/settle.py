"""The loop of a task: integrate for a round, judge, and go on with the cells that remain."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kernels import table
from kernels.table import Floats
from sweep.dynamics.settling import (
    centre_manifold,
    chaos,
    cycle,
    endings,
    equilibrium,
    extinction,
    heteroclinic,
    spiral,
)
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.system import Dynamics
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import some

Judge = Callable[[Cohort], Verdict]
"""Gives a verdict on the cells that it can decide."""


def _minding_events(judge: Judge) -> Judge:
    """No verdict holds while a switch is to come, or if an event lies between it and the cell."""

    @functools.wraps(judge)
    def minding(cohort: Cohort) -> Verdict:
        dynamics = cohort.dynamics
        if not dynamics.stepper.switched:
            return judge(cohort)
        cells = np.flatnonzero(~cohort.waiting)
        cohort = cohort[cells]
        verdict = judge(cohort).in_full(dynamics.n)
        if dynamics.structure.triggered:
            part, maximum = cohort[verdict.cells], np.asarray(verdict.maximum)
            there = np.where(maximum == verdict.minimum, maximum, part.x)
            now, then = (dynamics.levels(part.t, x, part.p) for x in (part.x, there))
            verdict = verdict[~some(then > now)]
        return dataclasses.replace(verdict, cells=cells[verdict.cells])

    return minding


_ATTRACTORS = (
    equilibrium.judge,
    extinction.judge,
    centre_manifold.on_fold,
    heteroclinic.judge,
    spiral.judge,
    cycle.judge,
    centre_manifold.judge,
    equilibrium.on_saddle,
    chaos.judge,
)
JUDGES = (*map(_minding_events, _ATTRACTORS), endings.unfinished)
PLAIN_JUDGES = tuple(
    j for j in JUDGES if j.__module__ not in (chaos.__name__, heteroclinic.__name__)
)
"""For those who want only rests and cycles."""
_FACTS = (
    *("regime", "reason", "minimum", "maximum", "mean", "extinct"),
    *("period", "lyapunov_exponent", "peaks"),
)


def settle(cohort: Cohort, judges: Sequence[Judge] = JUDGES) -> dict[str, Any]:
    """Run every cell to its verdict. The results have a line a cell, and the store's names.

    ``coordinates``, ``signs`` and ``stiff`` hold a point on the attractor, for `Cohort.resumed`.
    """
    results, early = _blank(len(cohort), cohort.dynamics.n), cohort.options.stop_early
    while len(cohort):
        if early:
            cohort.watch_for_lulls()
        cohort.run_round()
        cohort = _without(cohort, endings.broken(cohort), results)
        judged = cohort if early else cohort[cohort.last]
        for judge in judges:
            if len(judged):
                judged = _without(judged, judge(judged), results)
        cohort = judged if early else cohort[~cohort.last]
    wrap_extents(results, cohort.dynamics)
    return results


def _blank(count: int, n: int) -> dict[str, Any]:
    results: dict[str, Any] = {name: np.zeros(count, np.int8) for name in ("regime", "reason")}
    for name in ("period", "step", "error", "time", "lyapunov_exponent", "peaks", "stiff"):
        results[name] = np.zeros(count)
    for name in ("final", "minimum", "maximum", "mean", "coordinates", "signs"):
        results[name] = np.zeros((count, n))
    return results | {"extinct": np.zeros((count, n), bool)}


def _without(cohort: Cohort, verdict: Verdict, results: dict[str, Any]) -> Cohort:
    """Record a verdict, and give back the cells that it leaves open."""
    if not len(verdict.cells):
        return cohort
    done = cohort[verdict.cells]
    index, lines = done.index, done.lines
    for name in _FACTS:
        results[name][index] = getattr(verdict, name)
    point = done.coordinates if verdict.point is None else verdict.point
    results["coordinates"][index], results["signs"][index] = point, done.signs
    # A cell that was decided ahead of its arrival ends on its attractor, unless t_end came first.
    x, rest = done.x, results["mean"][index]
    away = np.abs(x - rest) > cohort.options.tolerance * done.seen
    ahead = np.where((results["regime"][index] == Regime.EQUILIBRIUM)[:, None] & away, rest, x)
    ahead = ahead if verdict.point is None else done.values(point)
    ahead -= cohort.dynamics.model.whole_turns(ahead)
    results["final"][index] = np.where(done.t[:, None] < (done.options.t_end or np.inf), ahead, x)
    results["time"][index], results["stiff"][index] = done.t, done.stiff
    step = done.worth * done.t / lines[:, table.TAKEN]
    results["step"][index] = np.minimum(step, lines[:, table.MAX_STEP])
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
