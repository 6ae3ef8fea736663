"""Chaos and tori, for the cells that have run long with neither an equilibrium nor a cycle."""

import dataclasses

import numpy as np

from kernels import table
from kernels.table import Flags, Floats
from sweep.dynamics.settling import lyapunov_exponents, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.section import Section
from sweep.dynamics.settling.series import onward
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import every, largest, some

_SAMPLES = 2048  # of the orbit, for averages over it
_TORUS_SAMPLES = 32_768
_STEPS_PER_SAMPLE = 6  # on a torus: ten or more samples in a turn
_BATCH = 2**22  # numbers
_SPIKY = 100.0  # a population's maximum over its minimum
_ROUNDS = 4  # so that the last two have left the start behind
_CONTRACTED = 40.0  # e-folds across a torus
_DISSIPATIVE = 0.01  # the mean divergence, as a share of its typical size


def judge(cohort: Cohort, extend: bool = True) -> Verdict:
    """The chaotic and quasiperiodic cells. Only those that have room for either are tested."""
    dynamics, tail = cohort.dynamics, cohort.tail
    ripe = cohort.last | (cohort.thorough & _is_mature(cohort))
    ripe &= cohort.ever.swings > 2 * thresholds.MONOTONE
    if not ripe.any() or dynamics.structure.jumps_in_state:
        return Verdict(np.zeros(0, np.intp), Regime.CHAOTIC)
    live = ~cohort.absent & (~cohort.relative | (tail.peak > thresholds.AT_ZERO**3 * cohort.seen))
    moving = live & (tail.extent > thresholds.SMALLEST_CYCLE * tail.peak)
    # By Poincare and Bendixson a planar flow has neither, unless its plane is a torus.
    freedom = (
        moving.sum(axis=1) + (cohort.forcing > 0) + ((moving & (dynamics.wrap > 0)).sum(axis=1) > 1)
    )
    freedom += (cohort.forcing > 0) & some(moving & (dynamics.wrap > 0))
    freedom += dynamics.structure.triggered | (bool(dynamics.model.events) & cohort.timed)
    if dynamics.totals:
        freedom -= some((dynamics.totals.matrix(cohort.p) != 0) & moving[:, None, :]).sum(axis=1)
    able = ripe & (freedom > 2) & (~cohort.timed | (cohort.forcing > 0)) & (cohort.growing < 2)
    cells = np.flatnonzero(able)
    if not len(cells):
        return Verdict(cells, Regime.CHAOTIC)
    cohort, live, moving = cohort[cells], live[cells], moving[cells]

    duration = _stretch(cohort)
    growth, speeds = lyapunov_exponents.tangent_growth(cohort, duration, 1, live)
    growth = growth[:, :, 0]
    exponent = growth.sum(axis=1) / lyapunov_exponents.counted_time(duration)
    # A vector along the flow swells and shrinks with the speed. That is no divergence.
    growth = growth - np.where(cohort.timed[:, None], 0.0, np.diff(np.log(speeds), axis=1))
    total, late = growth.sum(axis=1), growth[:, -growth.shape[1] // 4 :].sum(axis=1)
    noise = growth.std(axis=1, ddof=1) * growth.shape[1] ** 0.5
    chaotic = (total > np.maximum(thresholds.CHAOTIC_GROWTH, thresholds.SIGNIFICANT * noise)) & (
        late > total / 16
    )
    regular = np.abs(total) < thresholds.REGULAR_GROWTH

    found, attracting = np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    candidates = np.flatnonzero(chaotic | regular)
    batch = max(_BATCH // (_TORUS_SAMPLES * dynamics.n), 1)
    for first in range(0, len(candidates), batch):
        part = candidates[first : first + batch]
        found[part], attracting[part] = _recurrent(
            cohort[part], duration[part], live[part], moving[part]
        )
        part = part[found[part] & regular[part]]
        if len(part):
            found[part] = _is_torus(cohort[part], live[part], moving[part], extend)

    attracting |= bool(dynamics.model.events)  # the flow alone does not say if volumes shrink
    tail = cohort.tail
    low, high, mean = (np.where(live, v, 0.0)[found] for v in (tail.low, tail.high, tail.mean))
    return Verdict(
        cells[found],
        np.where(chaotic, Regime.CHAOTIC, Regime.QUASIPERIODIC)[found],
        low,
        high,
        mean,
        (dynamics.nonnegative & ~live)[found],
        lyapunov_exponent=exponent[found],
        attracting=attracting[found],
    )


def _is_mature(cohort: Cohort) -> Flags:
    swings = cohort.ever.swings
    costly = (cohort.tried > thresholds.CHAOS_STEPS) & (swings > thresholds.CHAOS_SWINGS / 10)
    return (swings >= thresholds.CHAOS_SWINGS) | costly


def _matured(cohort: Cohort) -> Cohort:
    """Run on, past any ``t_end``, about as far as such cells go by default."""
    cohort.options = dataclasses.replace(cohort.options, t_end=None)
    cohort.lines[:, table.LULL] = 0.0
    steps = cohort.tried * thresholds.CHAOS_SWINGS / cohort.ever.swings
    for _ in range(_ROUNDS):
        cohort.run_round(steps=np.minimum(steps, thresholds.CHAOS_STEPS) / _ROUNDS)
    cohort.last[:] = True
    return cohort


def _stretch(cohort: Cohort) -> Floats:
    """The further time over which the cells are tested."""
    return np.minimum(cohort.ever.steps / 2, thresholds.TANGENT_STEPS) * cohort.mean_step


def _on_circles(cohort: Cohort, states: Floats) -> Floats:
    wrap = cohort.dynamics.wrap
    return np.where(wrap > 0, np.sin(2 * np.pi * states / wrap + 1), states)


def _recurrent(cohort: Cohort, duration: Floats, live: Flags, moving: Flags) -> tuple[Flags, Flags]:
    """Whether the orbit keeps its spread and the dying stay dying; and whether volumes shrink."""
    # An irrational share, so that the samples do not fall in step with a forcing.
    duration = duration * (5**0.5 / 2.5)
    n, dying = cohort.dynamics.n, ~live & ~cohort.absent
    # As logarithms, dips that deepen from lap to lap show as a change of spread, and rare
    # outbreaks do not.
    spiky = cohort.relative & (cohort.tail.low > 0) & (cohort.tail.high > _SPIKY * cohort.tail.low)
    logs = dying | cohort.logged | spiky
    states = onward(cohort, duration, _SAMPLES, logs=logs)
    early, late = np.split(_on_circles(cohort, states), 2, axis=1)
    spreads = early.std(axis=1), late.std(axis=1)
    steady = np.abs(spreads[0] - spreads[1]) <= thresholds.STATIONARY * np.maximum(*spreads)
    falls = late.max(axis=1) < np.minimum(early.max(axis=1), early.mean(axis=1) + 1)
    holds = every(np.where(dying, falls, steady | ~moving))

    signs = np.where(cohort.logged, cohort.signs, np.sign(cohort.x))[:, None]
    states = np.where(
        logs[:, None], signs * np.exp(np.maximum(states, thresholds.LEAST_LEVEL)), states
    )
    times = (cohort.t[:, None] + duration[:, None] * np.linspace(0, 1, _SAMPLES)).ravel()
    points = times, states.reshape(-1, n), np.repeat(cohort.p, _SAMPLES, axis=0)
    parts = zip(*(np.array_split(a, len(times) * n**2 // _BATCH + 1) for a in points), strict=True)
    diagonals = [cohort.dynamics.jacobian(*part).diagonal(0, 1, 2).copy() for part in parts]
    rates = np.concatenate(diagonals).reshape(-1, _SAMPLES, n)
    rates = np.where(live[:, None, :], rates, 0.0)
    typical = np.abs(rates).sum(axis=2).mean(axis=1)
    return holds, rates.sum(axis=2).mean(axis=1) < -_DISSIPATIVE * typical


def _is_torus(cohort: Cohort, live: Flags, moving: Flags, extend: bool) -> Flags:
    """The orbit does not close, and is not still drifting across a family of tori."""
    duration, section = _stretch(cohort), Section.through(cohort)
    section = dataclasses.replace(
        section, crossings=np.full(len(cohort), float(thresholds.TORUS_CROSSINGS))
    )
    lap = section.lap(section.origin, thresholds.RETURN**2, thresholds.RETURN)
    result = np.isnan(lap.time) & (lap.passed > 0)
    cells = np.flatnonzero(result)
    if len(cells):
        result[cells] = _keeps_its_averages(cohort[cells], duration[cells], moving[cells])
    # On a torus with sharp peaks the averages converge too slowly, but such a torus attracts.
    doubtful = cells[~result[cells]]
    for zeros, chosen in ((1, cohort.timed[doubtful]), (2, ~cohort.timed[doubtful])):
        part = doubtful[chosen & (live[doubtful].sum(axis=1) > zeros)]
        if len(part):
            growth = lyapunov_exponents.tangent_growth(
                cohort[part], 4 * duration[part], zeros + 1, live[part]
            )[0].sum(axis=1)
            neutral = every(np.abs(growth[:, :zeros]) < thresholds.REGULAR_GROWTH)
            result[part] = neutral & (growth[:, zeros] < -_CONTRACTED)
    # Over a short run, the exponents of a spiral and of weak chaos pass for zero too.
    young = doubtful[result[doubtful] & ~_is_mature(cohort)[doubtful]]
    if extend and len(young):
        later = judge(_matured(cohort[young]), extend=False)
        result[young] = np.isin(young, young[later.cells[later.regime == Regime.QUASIPERIODIC]])
    return result


def _keeps_its_averages(cohort: Cohort, duration: Floats, moving: Flags) -> Flags:
    """Weighted Birkhoff averages of the squares, over two stretches (Das and Yorke)."""
    pace = cohort.mean_step * (thresholds.RETURN**2 / cohort.options.tolerance) ** 0.25
    duration = np.minimum(2 * duration, _TORUS_SAMPLES * _STEPS_PER_SAMPLE * pace)
    duration *= np.exp(1) / 3  # irrational, so that the samples keep step with no period
    states = _on_circles(
        cohort, onward(cohort, duration, _TORUS_SAMPLES, thresholds.TORUS_TOLERANCE)
    )
    share = (np.arange(_TORUS_SAMPLES // 2) + 0.5) / (_TORUS_SAMPLES // 2)
    weights = np.exp(-1 / (share * (1 - share)))
    centred = states - states.mean(axis=1, keepdims=True)
    early, late = (
        np.average(half**2, axis=1, weights=weights) for half in np.split(centred, 2, axis=1)
    )
    return largest(np.where(moving, np.abs(early / late - 1), 0.0)) < thresholds.TORUS_DRIFT
