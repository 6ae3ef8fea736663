"""Chaos and tori, for the cells that have run long with neither an equilibrium nor a cycle."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernels import table
from kernels.table import Flags, Floats
from sweep.dynamics.settle import detect
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import lyapunov_exponents, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.section import Section
from sweep.systems.ode.series import onward

_SAMPLES = 2048  # of the orbit, for averages over it
_TORUS_SAMPLES = 32_768
_STEPS_PER_SAMPLE = 6  # on a torus: ten or more samples in a turn
_BATCH = 2**22  # numbers
_SPIKY = 100.0  # a population's maximum over its minimum
_ROUNDS = 4  # so that the last two have left the start behind
_CONTRACTED = 40.0  # e-folds across a torus
_DISSIPATIVE = 0.01  # the mean divergence, as a share of its typical size


def _roles(batch: FlowBatch) -> tuple[Flags, Flags]:
    """The variables that are not dying out, and those of them that move."""
    peak = batch.tail.peak
    live = ~batch.absent & (~batch.relative | (peak > thresholds.AT_ZERO**3 * batch.running_max))
    return live, live & (batch.tail.extent > thresholds.SMALLEST_CYCLE * peak)


def _is_ripe(batch: FlowBatch) -> Flags:
    """The cells that have run for long enough, and have room for chaos or a torus."""
    flow, forced = batch.flow, batch.forcing > 0
    ripe = batch.last | (batch.thorough & _is_mature(batch))
    ripe &= batch.ever.half_oscillations > 2 * thresholds.MONOTONE
    if not ripe.any() or flow.structure.jumps_in_state:
        return np.zeros_like(ripe)
    # By Poincare and Bendixson a planar flow has neither, unless its plane is a torus.
    moving = _roles(batch)[1]
    angles = (moving & (flow.wrap > 0)).sum(axis=1)
    freedom = moving.sum(axis=1) + forced + (angles > 1) + (forced & (angles > 0))
    freedom += flow.structure.triggered | (bool(flow.model.events) & batch.timed)
    if flow.totals:
        freedom -= some((flow.totals.matrix(batch.p) != 0) & moving[:, None, :]).sum(axis=1)
    return ripe & (freedom > 2) & (~batch.timed | forced) & (batch.growing < 2)


def _by_exponent(batch: FlowBatch, extend: bool = True) -> Iterator[Verdict[FlowBatch]]:
    """The chaotic and the quasiperiodic cells."""
    flow, duration, live = batch.flow, _stretch(batch), _roles(batch)[0]
    growth, speeds = lyapunov_exponents.tangent_growth(batch, duration, 1, live)
    growth = growth[:, :, 0]
    exponent = growth.sum(axis=1) / lyapunov_exponents.counted_time(duration)
    # A vector along the flow swells and shrinks with the speed. That is no divergence.
    growth = growth - np.where(batch.timed[:, None], 0.0, np.diff(np.log(speeds), axis=1))
    total, late = growth.sum(axis=1), growth[:, -growth.shape[1] // 4 :].sum(axis=1)
    noise = growth.std(axis=1, ddof=1) * growth.shape[1] ** 0.5
    chaotic = total > np.maximum(thresholds.CHAOTIC_GROWTH, thresholds.SIGNIFICANT * noise)
    chaotic &= late > total / 16
    regular = np.abs(total) < thresholds.REGULAR_GROWTH

    found, attracting = np.zeros((2, len(batch)), bool)
    candidates = np.flatnonzero(chaotic | regular)
    most = max(_BATCH // (_TORUS_SAMPLES * flow.n), 1)
    for first in range(0, len(candidates), most):
        part = candidates[first : first + most]
        found[part], attracting[part] = _recurrent(batch[part], duration[part])
        if len(part := part[found[part] & regular[part]]):
            found[part] = _is_torus(batch[part], extend)

    attracting |= bool(flow.model.events)  # the flow alone does not say if volumes shrink
    facts = batch.tail.summary(live) | {"lyapunov_exponent": exponent, "attracting": attracting}
    regime = np.where(chaotic, Regime.CHAOTIC, Regime.QUASIPERIODIC)
    yield Verdict.on(batch, found, regime, extinct=flow.nonnegative & ~live, **facts)


CHAOS_OR_TORUS = _is_ripe, _by_exponent


def _is_mature(batch: FlowBatch) -> Flags:
    share = batch.ever.half_oscillations / thresholds.CHAOS_HALF_OSCILLATIONS
    return (share >= 1) | ((batch.tried > thresholds.CHAOS_STEPS) & (share > 0.1))


def _matured(batch: FlowBatch) -> FlowBatch:
    """Run on, past any ``t_end``, about as far as such cells go by default."""
    batch.options = replace(batch.options, t_end=None)
    batch.table[:, table.PASSAGE] = 0.0
    steps = batch.tried * thresholds.CHAOS_HALF_OSCILLATIONS / batch.ever.half_oscillations
    for _ in range(_ROUNDS):
        batch.run_round(steps=np.minimum(steps, thresholds.CHAOS_STEPS) / _ROUNDS)
    batch.last[:] = True
    return batch


def _stretch(batch: FlowBatch) -> Floats:
    """The further time over which the cells are tested."""
    return np.minimum(batch.ever.steps / 2, thresholds.TANGENT_STEPS) * batch.mean_step


def _on_circles(batch: FlowBatch, states: Floats) -> Floats:
    wrap = batch.flow.wrap
    return np.where(wrap > 0, np.sin(2 * np.pi * states / wrap + 1), states)


def _recurrent(batch: FlowBatch, duration: Floats) -> tuple[Flags, Flags]:
    """Whether the orbit keeps its spread and the dying stay dying; and whether volumes shrink."""
    # An irrational share, so that the samples do not fall in step with a forcing.
    duration, (live, moving) = duration * (5**0.5 / 2.5), _roles(batch)
    n, dying = batch.flow.n, ~live & ~batch.absent
    # As logarithms, dips that deepen from lap to lap show as a change of spread, and rare
    # outbreaks do not.
    spiky = batch.relative & (batch.tail.low > 0) & (batch.tail.high > _SPIKY * batch.tail.low)
    logs = dying | batch.logged | spiky
    states = onward(batch, duration, _SAMPLES, logs=logs)
    early, late = np.split(_on_circles(batch, states), 2, axis=1)
    spreads = early.std(axis=1), late.std(axis=1)
    steady = np.abs(spreads[0] - spreads[1]) <= thresholds.STATIONARY * np.maximum(*spreads)
    falls = late.max(axis=1) < np.minimum(early.max(axis=1), early.mean(axis=1) + 1)
    holds = every(np.where(dying, falls, steady | ~moving))

    signs = np.where(batch.logged, batch.signs, np.sign(batch.x))[:, None]
    values = signs * np.exp(np.maximum(states, thresholds.LEAST_LOGARITHM))
    states = np.where(logs[:, None], values, states)
    times = (batch.t[:, None] + duration[:, None] * np.linspace(0, 1, _SAMPLES)).ravel()
    points = times, states.reshape(-1, n), np.repeat(batch.p, _SAMPLES, axis=0)
    parts = zip(*(np.array_split(a, len(times) * n**2 // _BATCH + 1) for a in points), strict=True)
    diagonals = [batch.flow.jacobian(*part).diagonal(0, 1, 2).copy() for part in parts]
    rates = np.concatenate(diagonals).reshape(-1, _SAMPLES, n)
    rates = np.where(live[:, None, :], rates, 0.0)
    typical = np.abs(rates).sum(axis=2).mean(axis=1)
    return holds, rates.sum(axis=2).mean(axis=1) < -_DISSIPATIVE * typical


def _is_torus(batch: FlowBatch, extend: bool) -> Flags:
    """The orbit does not close, and is not still drifting across a family of tori."""
    duration, section, (live, moving) = _stretch(batch), Section.through(batch), _roles(batch)
    section.crossings[:] = thresholds.TORUS_CROSSINGS
    lap = section.lap(section.origin, thresholds.RETURN**2, thresholds.RETURN)
    result = np.isnan(lap.time) & (lap.passed > 0)
    cells = np.flatnonzero(result)
    if len(cells):
        result[cells] = _keeps_its_averages(batch[cells], duration[cells], moving[cells])
    # On a torus with sharp peaks the averages converge too slowly, but such a torus attracts.
    doubtful = cells[~result[cells]]
    for zeros, chosen in ((1, batch.timed[doubtful]), (2, ~batch.timed[doubtful])):
        part = doubtful[chosen & (live[doubtful].sum(axis=1) > zeros)]
        if len(part):
            growth = lyapunov_exponents.tangent_growth(
                batch[part], 4 * duration[part], zeros + 1, live[part]
            )[0].sum(axis=1)
            neutral = every(np.abs(growth[:, :zeros]) < thresholds.REGULAR_GROWTH)
            result[part] = neutral & (growth[:, zeros] < -_CONTRACTED)
    # Over a short run, the exponents of a spiral and of weak chaos pass for zero too.
    young = doubtful[result[doubtful] & ~_is_mature(batch)[doubtful]]
    if extend and len(young):
        later, result[young] = _matured(batch[young]), False
        for verdict in detect(later, [(_is_ripe, lambda b: _by_exponent(b, extend=False))])[0]:
            result |= verdict[verdict.regime == Regime.QUASIPERIODIC].among(batch)
    return result


def _keeps_its_averages(batch: FlowBatch, duration: Floats, moving: Flags) -> Flags:
    """Weighted Birkhoff averages of the squares, over two stretches (Das and Yorke)."""
    pace = batch.mean_step * (thresholds.RETURN**2 / batch.options.tolerance) ** 0.25
    duration = np.minimum(2 * duration, _TORUS_SAMPLES * _STEPS_PER_SAMPLE * pace)
    duration *= np.exp(1) / 3  # irrational, so that the samples keep step with no period
    states = _on_circles(batch, onward(batch, duration, _TORUS_SAMPLES, thresholds.TORUS_TOLERANCE))
    share = (np.arange(_TORUS_SAMPLES // 2) + 0.5) / (_TORUS_SAMPLES // 2)
    weights = np.exp(-1 / (share * (1 - share)))
    centred = states - states.mean(axis=1, keepdims=True)
    early, late = (np.average(half**2, 1, weights) for half in np.split(centred, 2, axis=1))
    return largest(np.where(moving, np.abs(early / late - 1), 0.0)) < thresholds.TORUS_DRIFT
