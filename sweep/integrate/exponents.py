"""Lyapunov exponents: tangent vectors under the exact Jacobian, kept orthonormal by QR."""

import math
from collections.abc import Mapping

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Status
from sweep.integrate import thresholds
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.numerics import linear, spread
from sweep.store.flags import Regime
from sweep.study.schema import Integrate
from sweep.tasks.cancel import checkpoint

BLOCKS = 18  # of equal time; the first two let the vectors turn into place, and are left out
_WARM_UP = 2
_SPREAD = 10.0  # e-folds between the vectors from one QR to the next: beyond it they lose digits
_GROWTH = 100.0  # e-folds of a single vector
_TOLERANCE = 1e-6  # an exponent is a statistic: it gains nothing from a finer step
_SHORTEST = 0.05  # in steps: an interval can be no shorter than this


def tangent_growth(
    cohort: Cohort, duration: Floats, count: int, moving: Flags
) -> tuple[Floats, Floats]:
    """The e-folds of ``count`` vectors, [cell, block, vector], and the state after each block.

    Only the ``moving`` variables are perturbed. A cell that could not be followed gets NaN.
    """
    dynamics, n = cohort.dynamics, cohort.dynamics.n
    stepper = dynamics.with_tangents(count)
    at, size = stepper.layout, cohort.size
    vectors = (spread.unit_points(count, n, 1) - 0.5 + np.eye(count, n)) * moving[:, None, :]
    tangents = (vectors * size[:, None, :]).reshape(len(cohort), -1)
    lines = stepper.table(np.hstack([cohort.block("state"), tangents]), cohort.p)
    lines[:, : at.low] = cohort.lines[:, : at.low]
    lines[:, table.ESCAPE], lines[:, table.TOLERANCE] = math.inf, _TOLERANCE
    lines[:, at.depth : at.depth + n] = cohort.block("depth")
    lines[:, at.floor : at.floor + n] = np.where(dynamics.structure.relative, 0.0, size)
    # The orbit's own step suits the fastest-growing vector; contracting ones must be controlled.
    lines[:, at.floor + n : at.depth] = 1e200 if count == 1 else np.tile(1e5 * size, count)

    began, pace = cohort.t.copy(), cohort.t / cohort.lines[:, table.TAKEN]
    interval = 8 * np.minimum(pace, cohort.lines[:, table.STEP])
    growth, states = (
        np.zeros((len(cohort), BLOCKS, count)),
        np.full((len(cohort), BLOCKS, n), np.nan),
    )
    block = np.zeros(len(cohort), np.intp)
    while len(cells := np.flatnonzero(block < BLOCKS)):
        checkpoint()
        part, end = lines[cells], began[cells] + duration[cells] * (block[cells] + 1) / BLOCKS
        # What is left of a block is cut evenly, so that no sliver makes the step collapse.
        left = end - part[:, table.TIME]
        pieces = np.ceil(left / interval[cells])
        part[:, table.STOP] = np.where(pieces > 1, part[:, table.TIME] + left / pieces, end)
        part[:, table.BUDGET] = thresholds.SPECTRUM_STEPS
        stepper.advance(part)
        scaled = part[:, at.state + n :].reshape(-1, count, n) / size[cells, None, :]
        basis, triangle = np.linalg.qr(np.nan_to_num(scaled).transpose(0, 2, 1))
        folds = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2)))
        part[:, at.state + n :] = (basis.transpose(0, 2, 1) * size[cells, None, :]).reshape(
            len(cells), -1
        )
        lines[cells] = part
        growth[cells, block[cells]] += folds
        strain = np.maximum(np.ptp(folds, axis=1) / _SPREAD, np.abs(folds).max(axis=1) / _GROWTH)
        interval[cells] = left / pieces * np.clip(1 / strain, 0.25, 1.5)
        done = cells[pieces <= 1]
        states[done, block[done]] = lines[done, at.state : at.state + n]
        block[done] += 1
        lost = (part[:, table.STATUS] != Status.REACHED) | ~(
            interval[cells] > _SHORTEST * part[:, table.STEP]
        )
        lost = cells[lost | ~np.isfinite(strain)]
        growth[lost], block[lost] = np.nan, BLOCKS
    return growth[:, _WARM_UP:], states[:, _WARM_UP - 1 :]


def counted_time(duration: Floats) -> Floats:
    """The part of a run that `tangent_growth` reports."""
    return duration * (BLOCKS - _WARM_UP) / BLOCKS


def spectrum(
    dynamics: Dynamics, options: Integrate, results: Mapping[str, Floats], p: Floats
) -> Floats:
    """All exponents of each cell that has an attractor or is undecided, largest first."""
    regime, exponents = results["regime"], np.full(results["final"].shape, np.nan)
    resting = (regime == Regime.EQUILIBRIUM) & ~dynamics.timed(p)
    values = linear.eigenvalues(dynamics.jacobian(0.0, results["mean"][resting], p[resting]))
    exponents[resting] = values.real
    cells = ~resting & ~np.isin(regime, (Regime.DIVERGED, Regime.FAILED))
    if cells.any() and not dynamics.structure.jumps_in_state:
        chosen = {name: results[name][cells] for name in ("final", "time", "step")}
        cohort = Cohort.resumed(dynamics, options, chosen, p[cells])
        cohort.seen = np.maximum(cohort.seen, np.abs(results["maximum"][cells]))
        duration = np.minimum(options.t_end / 2, thresholds.SPECTRUM_STEPS * chosen["step"])
        growth, _ = tangent_growth(cohort, duration, dynamics.n, np.ones(cohort.seen.shape, bool))
        exponents[cells] = growth.sum(axis=1) / counted_time(duration)[:, None]
    return -np.sort(-exponents, axis=1)
