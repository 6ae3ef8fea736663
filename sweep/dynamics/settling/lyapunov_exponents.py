"""Lyapunov exponents: tangent vectors under the exact Jacobian, kept orthonormal by QR."""

import math
from collections.abc import Mapping

import numpy as np

from kernels import table
from kernels.cancel import checkpoint
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.numerics import linear, spread

BLOCKS = 18  # of equal time; the first two let the vectors turn into place, and are left out
_WARM_UP = 2
_SPREAD = 10.0  # e-folds between the vectors from one QR to the next: beyond it they lose digits
_GROWTH = 100.0  # e-folds of a single vector
_TOLERANCE = 1e-6  # an exponent is a statistic: it gains nothing from a finer step
_FLOOR = (
    1e9,
    1e5,
)  # times a vector's length, for one vector and for several: see `kernels.control`
_REDO = 2.0  # times the spread or growth that is aimed at
_LAPS, _CYCLE_STEPS = 32, 4000  # of a cycle in a block: at most, but one lap at least
_UNRESOLVED = -1.5  # e-folds in a stiff step: it damps a faster mode, but not at the true rate
_UNCHECKED = 1e30
_SHORTEST = 1e-3  # in steps: an interval can be no shorter than this


def tangent_growth(
    cohort: Cohort, duration: Floats, count: int, moving: Flags, on_cycle: Flags | None = None
) -> tuple[Floats, Floats]:
    """The e-folds of ``count`` vectors, [cell, block, vector], and the speed after each block.

    Only the ``moving`` variables are perturbed. A population's change is measured against itself:
    in a dip it would otherwise be lost in the rounding of the others. A cell that could not be
    followed gets NaN.
    """
    dynamics, n = cohort.dynamics, cohort.dynamics.n
    stepper = dynamics.with_tangents(count)
    at, relative = stepper.layout, cohort.relative & (cohort.coordinates != 0) & ~cohort.logged
    fixed = np.where(cohort.logged, 1.0, cohort.size)

    def units(cells: Indices, z: Floats) -> Floats:
        return np.where(relative[cells], np.abs(z), fixed[cells])[:, None, :]

    everyone = np.arange(len(cohort))
    vectors = (spread.unit_points(count, n, 1) - 0.5 + np.eye(count, n)) * moving[:, None, :]
    if on_cycle is not None:  # along the flow: beside a slow mode it would take long to turn there
        flow = cohort.rates(cohort.coordinates) / units(everyone, cohort.coordinates)[:, 0]
        vectors[on_cycle, 0] = (flow / np.linalg.norm(flow, axis=1, keepdims=True))[on_cycle]
    tangents = (vectors * units(everyone, cohort.coordinates)).reshape(len(cohort), -1)
    lines = stepper.table(np.hstack([cohort.coordinates, tangents]), cohort.p)
    lines[:, : at.low] = cohort.lines[:, : at.low]
    lines[:, table.ESCAPE], lines[:, table.TOLERANCE] = math.inf, _TOLERANCE
    lines[:, [table.SINK, table.LULL]] = 0.0
    for name in ("sign", "floor"):
        lines[:, getattr(at, name) :][:, :n] = cohort.block(name)

    began, interval = cohort.t.copy(), 8 * np.minimum(cohort.mean_step, cohort.lines[:, table.STEP])
    growth, states = (
        np.zeros((len(cohort), BLOCKS, count)),
        np.full((BLOCKS, len(cohort), n), np.nan),
    )
    block = np.zeros(len(cohort), np.intp)
    # In a stiff cell the vectors drift so far apart that each step needs its QR.
    stepwise, rates = cohort.stiff & (count > 1), np.full((len(cohort), count), np.nan)
    while len(cells := np.flatnonzero(block < BLOCKS)):
        checkpoint()
        part, end = lines[cells], began[cells] + duration[cells] * (block[cells] + 1) / BLOCKS
        z = part[:, at.state : at.state + n]
        # The orbit's step suits the fastest-growing vector; contracting ones need control.
        single = stepwise[cells]
        floor = np.where(single, _UNCHECKED, _FLOOR[count > 1])[:, None]
        part[:, at.floor + n : at.weight] = np.tile(units(cells, z)[:, 0], count) * floor
        # What is left of a block is cut evenly, so that no sliver makes the step collapse.
        left = end - part[:, table.TIME]
        pieces = np.where(single, 1.0, np.ceil(left / interval[cells]))
        part[:, table.STOP] = np.where(pieces > 1, part[:, table.TIME] + left / pieces, end)
        part[:, table.BUDGET] = np.where(single, table.BURST, thresholds.SPECTRUM_STEPS)
        stepper.advance(part)
        scaled = part[:, at.state + n :].reshape(-1, count, n) / units(cells, z)
        basis, triangle = np.linalg.qr(np.nan_to_num(scaled).transpose(0, 2, 1))
        folds = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2)))
        strain = np.maximum(np.ptp(folds, axis=1) / _SPREAD, np.abs(folds).max(axis=1) / _GROWTH)
        reached = part[:, table.STATUS] == Status.REACHED
        if single.any():
            own = cells[single]
            now = _stretching(
                cohort,
                own,
                part[single, table.TIME],
                z[single],
                basis[single],
                units(own, z[single])[:, 0],
            )
            elapsed = part[single, table.TIME, None] - lines[own, table.TIME, None]
            direct = elapsed * (now + np.where(np.isnan(rates[own]), now, rates[own])) / 2
            folds[single] = np.where(folds[single] < _UNRESOLVED, direct, folds[single])
            rates[own], strain[single] = now, 0.0
        interval[cells] = left / pieces * np.clip(1 / strain, 0.25, 1.5)
        # Where the rates leapt, as at the end of a crawl, the vectors lost their digits: redo it.
        kept = strain < _REDO
        tangents = basis.transpose(0, 2, 1) * units(cells, z)
        part[:, at.state + n :] = tangents.reshape(len(cells), -1)
        lines[cells[kept]] = part[kept]
        growth[cells[kept], block[cells[kept]]] += folds[kept]
        done = cells[kept & (pieces <= 1) & reached]
        states[block[done], done] = lines[done, at.state : at.state + n]
        block[done] += 1
        lost = cells[~reached & kept & ~(single & (part[:, table.STATUS] == Status.SPENT))]
        lost = np.union1d(
            lost, cells[~(interval[cells] > _SHORTEST * lines[cells, table.STEP]) & ~single]
        )
        growth[lost], block[lost] = np.nan, BLOCKS
    speeds = [
        np.linalg.norm(cohort.rates(z) / units(everyone, z)[:, 0] * moving, axis=1)
        for z in states[_WARM_UP - 1 :]
    ]
    return growth[:, _WARM_UP:], np.transpose(speeds)


def _stretching(
    cohort: Cohort, cells: Indices, t: Floats, z: Floats, basis: Floats, units: Floats
) -> Floats:
    """The present rate at which each vector of an orthonormal basis grows: q . J q."""
    dynamics, p, signs = cohort.dynamics, cohort.p[cells], cohort.signs[cells]
    x = np.where(signs != 0, signs * np.exp(np.maximum(z, thresholds.LEAST_LEVEL)), z)
    matrix = linear.in_units(dynamics.jacobian(t, x, p), np.where(signs != 0, x, units))
    # A population's unit changes with it.
    growth = np.where(cohort.relative[cells] & (x != 0), dynamics.field(t, x, p) / x, 0.0)
    return np.asarray((basis * (matrix @ basis - growth[:, :, None] * basis)).sum(axis=1))


def counted_time(duration: Floats) -> Floats:
    """The part of a run that `tangent_growth` reports."""
    return duration * (BLOCKS - _WARM_UP) / BLOCKS


def spectrum(
    dynamics: Dynamics, options: Options, results: Mapping[str, Floats], p: Floats
) -> Floats:
    """All exponents of each cell that has an attractor or is undecided, largest first.

    A heteroclinic loop has none: its averages do not converge.
    """
    regime, exponents = results["regime"], np.full(results["final"].shape, np.nan)
    resting = (regime == Regime.EQUILIBRIUM) & ~dynamics.timed(p)
    rest = results["time"][resting], results["mean"][resting], p[resting]
    values = linear.eigenvalues(dynamics.jacobian(*rest))
    exponents[resting] = values.real
    cells = ~resting & ((regime <= Regime.CHAOTIC) | (regime == Regime.UNDECIDED))
    if cells.any() and not dynamics.structure.jumps_in_state:
        chosen = {name: values[cells] for name, values in results.items()}
        cohort = Cohort.resumed(dynamics, options, chosen, p[cells])
        # On the attractor itself, where the exponent of a dying species is its rate of invasion.
        cohort.set_to_zero((chosen["minimum"] == 0) & (chosen["maximum"] == 0) & cohort.relative)
        cohort.prepare()
        steps = np.where(cohort.stiff, thresholds.TANGENT_STEPS, thresholds.SPECTRUM_STEPS)
        step = chosen["step"] / cohort.worth
        duration = steps * step
        duration = np.minimum(duration, (options.t_end or np.inf) / 2)
        # Over whole periods, the swelling and shrinking along a cycle cancels.
        period = np.where(np.isnan(chosen["period"]), cohort.forcing, chosen["period"])
        periodic = (chosen["regime"] <= Regime.PERIODIC) & (period > 0)
        laps = np.ceil(np.minimum(_CYCLE_STEPS * step / period, _LAPS))
        duration = np.where(periodic, BLOCKS * period * laps, duration)
        growth, _ = tangent_growth(
            cohort, duration, dynamics.n, np.ones(cohort.seen.shape, bool), periodic & ~cohort.timed
        )
        exponents[cells] = growth.sum(axis=1) / counted_time(duration)[:, None]
    return -np.sort(-exponents, axis=1)
