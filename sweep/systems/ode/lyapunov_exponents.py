"""Lyapunov exponents: tangent vectors under the exact Jacobian, kept orthonormal by QR."""

import math
from collections.abc import Mapping

import numpy as np

from kernels import table
from kernels.cancel import checkpoint
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.options import Options
from sweep.flags import Regime
from sweep.model.compiled import Compiled
from sweep.numerics import linear, spread
from sweep.numerics.rows import largest
from sweep.systems.ode import slides
from sweep.systems.ode.batch import FlowBatch

BLOCKS = 18  # of equal time; the first two let the vectors turn into place, and are left out
_WARM_UP = 2
TANGENT_STEPS = 250_000  # the largest exponent is then known to about 1%
_SPECTRUM_STEPS = 1_000_000
# A product of four such numbers is still a float. The Jacobian is the same further down.
LEAST_LOGARITHM = math.log(np.finfo(float).tiny) / 4
# From one QR to the next, vectors that part by more e-folds lose half of their digits.
_SPREAD = -math.log(math.sqrt(np.finfo(float).eps))
_FLAT = 1.5 * _SPREAD  # a vector that a slide has shrunk by more is lost: only rounding is left
_FLOOR = 1e9, 1e5  # the noise floor over a vector's length, for one vector and for several
_CYCLE_STEPS = 4000  # of a cycle in a block, made up to whole laps
_UNRESOLVED = -1.5  # e-folds in a stiff step: it damps a faster mode, but not at the true rate
_SHORTEST = 1e-3  # in steps: an interval can be no shorter than this


def tangent_growth(
    batch: FlowBatch, duration: Floats, count: int, moving: Flags, on_cycle: Flags | None = None
) -> tuple[Floats, Floats]:
    """The e-folds of ``count`` vectors, [cell, block, vector], and the speed after each block.

    Only the ``moving`` variables are perturbed. A population's change is measured against itself:
    in a dip it would otherwise be lost in the rounding of the others. A cell that could not be
    followed gets NaN.
    """
    flow, n = batch.flow, batch.flow.n
    stepper = Compiled(flow.model).stepper(tangents=count)  # only now: most studies never need it
    at, relative = stepper.layout, batch.relative & (batch.coordinates != 0) & ~batch.logged
    fixed = np.where(batch.logged, 1.0, batch.size)

    def units(cells: Indices, z: Floats) -> Floats:
        return np.where(relative[cells], np.abs(z), fixed[cells])[:, None, :]

    everyone = np.arange(len(batch))
    vectors = (spread.unit_points(count, n, 1) - 0.5 + np.eye(count, n)) * moving[:, None, :]
    if on_cycle is not None:  # along the flow: beside a slow mode it would take long to turn there
        along = batch.rates(batch.coordinates) / units(everyone, batch.coordinates)[:, 0]
        vectors[on_cycle, 0] = (along / np.linalg.norm(along, axis=1, keepdims=True))[on_cycle]
    tangents = (vectors * units(everyone, batch.coordinates)).reshape(len(batch), -1)
    rows = stepper.table(np.hstack([batch.coordinates, tangents]), batch.p)
    rows[:, : at.low] = batch.table[:, : at.low]
    # An exponent is a statistic: it gains nothing from a finer step than the default.
    rows[:, table.ESCAPE], rows[:, table.TOLERANCE] = math.inf, Options.tolerance
    rows[:, [table.SINK, table.PASSAGE]] = 0.0
    for name in ("sign", "floor", "weight"):
        rows[:, getattr(at, name) :][:, :n] = batch.block(name)

    began, interval = (
        batch.t.copy(),
        table.BURST * np.minimum(batch.mean_step, batch.table[:, table.STEP]),
    )
    growth, block = np.zeros((len(batch), BLOCKS, count)), np.zeros(len(batch), np.intp)
    states = np.full((BLOCKS, len(batch), n), np.nan)
    # In a stiff cell the vectors drift so far apart that each step needs its QR.
    stepwise, rates = batch.stiff & (count > 1), np.full((len(batch), count), np.nan)
    while len(cells := np.flatnonzero(block < BLOCKS)):
        checkpoint()
        part, end = rows[cells], began[cells] + duration[cells] * (block[cells] + 1) / BLOCKS
        z = part[:, at.state : at.state + n]
        # The orbit's step suits the fastest-growing vector; contracting ones need control.
        single = stepwise[cells]
        floor = np.where(single, np.inf, _FLOOR[count > 1])[:, None]
        part[:, at.floor + n : at.weight] = np.tile(units(cells, z)[:, 0], count) * floor
        # What is left of a block is cut evenly, so that no sliver makes the step collapse.
        left = end - part[:, table.TIME]
        pieces = np.where(single, 1.0, np.ceil(left / interval[cells]))
        part[:, table.STOP] = np.where(pieces > 1, part[:, table.TIME] + left / pieces, end)
        part[:, table.BUDGET] = np.where(single, table.BURST, _SPECTRUM_STEPS)
        stepper.advance(part)
        scaled = part[:, at.state + n :].reshape(-1, count, n) / units(cells, z)
        basis, triangle = np.linalg.qr(np.nan_to_num(scaled).transpose(0, 2, 1))
        folds = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2)))
        strain = np.maximum(
            np.ptp(folds, axis=1) / _SPREAD, np.abs(folds).max(axis=1) / -LEAST_LOGARITHM
        )
        flat = np.zeros(folds.shape, bool)
        if at.switches and (slid := part[:, table.SLID] != 0).any():
            most = at.switches * part[slid, table.SLID]
            flat[slid], strain[slid] = _after_sliding(folds[slid], n - most[:, None])
            part[:, table.SLID] = 0.0
        reached = part[:, table.STATUS] == Status.REACHED
        if single.any():
            own, t = cells[single], part[single, table.TIME]
            now = _stretching(batch, own, t, z[single], basis[single], units(own, z[single])[:, 0])
            elapsed = (t - rows[own, table.TIME])[:, None]
            direct = elapsed * (now + np.where(np.isnan(rates[own]), now, rates[own])) / 2
            fast = folds[single] < _UNRESOLVED
            if stepper.switched:  # or else a jump has shrunk it
                fast &= direct < _UNRESOLVED
            folds[single] = np.where(fast, direct, folds[single])
            rates[own], strain[single] = now, 0.0
        folds[flat] = -np.inf
        # Half of the limit is aimed at.
        interval[cells] = left / pieces / np.clip(2 * strain, 0.5, 2)
        # Where the rates leapt, as at the end of a crawl, the vectors lost their digits: redo it.
        kept = strain < 1
        tangents = basis.transpose(0, 2, 1) * units(cells, z)
        part[:, at.state + n :] = tangents.reshape(len(cells), -1)
        rows[cells[kept]] = part[kept]
        growth[cells[kept], block[cells[kept]]] += folds[kept]
        done = cells[kept & (pieces <= 1) & reached]
        states[block[done], done] = rows[done, at.state : at.state + n]
        block[done] += 1
        lost = ~reached & kept & ~(single & (part[:, table.STATUS] == Status.SPENT))
        lost |= ~single & ~(interval[cells] > _SHORTEST * rows[cells, table.STEP])
        growth[cells[lost]], block[cells[lost]] = np.nan, BLOCKS
    speeds = [
        np.linalg.norm(batch.rates(z) / units(everyone, z)[:, 0] * moving, axis=1)
        for z in states[_WARM_UP - 1 :]
    ]
    return growth[:, _WARM_UP:], np.transpose(speeds)


def _after_sliding(folds: Floats, kept: Floats) -> tuple[Flags, Floats]:
    """The vectors that are lost, and the strain of the others. The first ``kept`` are never lost.

    Neighbours that come to slide are all put on the switch, so that exponent is minus infinity.
    """
    highest = largest(folds).clip(0)[:, None]
    flat = (folds < highest - _FLAT) & (np.arange(folds.shape[1]) >= kept)
    return flat, largest(np.where(flat, highest, highest - folds.clip(None, 0))) / _SPREAD


def _stretching(
    batch: FlowBatch, cells: Indices, t: Floats, z: Floats, basis: Floats, units: Floats
) -> Floats:
    """The present rate at which each vector of an orthonormal basis grows: q . J q."""
    flow, p, signs = batch.flow, batch.p[cells], batch.signs[cells]
    x = np.where(signs != 0, signs * np.exp(np.maximum(z, LEAST_LOGARITHM)), z)
    matrix = linear.in_units(flow.jacobian(t, x, p), np.where(signs != 0, x, units))
    # A population's unit changes with it.
    growth = np.where(batch.relative[cells] & (x != 0), flow.field(t, x, p) / x, 0.0)
    return np.asarray((basis * (matrix @ basis - growth[:, :, None] * basis)).sum(axis=1))


def counted_time(duration: Floats) -> Floats:
    """The part of a run that `tangent_growth` reports."""
    return duration * (BLOCKS - _WARM_UP) / BLOCKS


def spectrum(batch: FlowBatch, results: Mapping[str, Floats]) -> Floats:
    """All exponents of each cell that has an attractor or is undecided, largest first.

    ``batch`` has resumed these ``results``. A heteroclinic loop has none: its averages do not
    converge.
    """
    flow, regime, exponents = batch.flow, results["regime"], np.full(results["final"].shape, np.nan)
    resting = (regime == Regime.EQUILIBRIUM) & ~batch.timed
    exponents[resting] = linear.eigenvalues(batch.jacobian(results["mean"])[resting]).real
    if (cells := resting & batch.sliding).any():
        exponents[cells] = slides.exponents(batch[cells], results["mean"][cells])
    cells = ~resting & ((regime <= Regime.CHAOTIC) | (regime == Regime.UNDECIDED))
    if cells.any() and not flow.structure.unlocated:
        batch, chosen = batch[cells], {name: values[cells] for name, values in results.items()}
        # On the attractor itself, where the exponent of a dying species is its rate of invasion.
        batch.set_to_zero((chosen["minimum"] == 0) & (chosen["maximum"] == 0) & batch.relative)
        batch.prepare()
        steps = np.where(batch.stiff, TANGENT_STEPS, _SPECTRUM_STEPS)
        step = chosen["step"] / batch.worth
        duration = np.minimum(steps * step, (batch.options.t_end or np.inf) / 2)
        # Over whole periods, the swelling and shrinking along a cycle cancels.
        period = np.where(np.isnan(chosen["period"]), batch.forcing, chosen["period"])
        periodic = (chosen["regime"] <= Regime.PERIODIC) & (period > 0)
        laps = np.ceil(_CYCLE_STEPS * step / period)
        duration = np.where(periodic, BLOCKS * period * laps, duration)
        everything = np.ones_like(batch.relative)
        growth, _ = tangent_growth(batch, duration, flow.n, everything, periodic & ~batch.timed)
        exponents[cells] = growth.sum(axis=1) / counted_time(duration)[:, None]
    return -np.sort(-exponents, axis=1)
