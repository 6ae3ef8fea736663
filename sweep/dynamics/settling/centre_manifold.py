"""Equilibria with a zero eigenvalue, as on a bifurcation, where waiting would never end."""

import dataclasses

import numpy as np

from kernels.table import QUIET, Flags, Indices
from sweep.dynamics.settling import scales, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.equilibrium import Problem, vanishing
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_SHARES = np.geomspace(1, 1e-9, 64)  # of its present value
_CANDIDATES = 4
_HALVING = 0.4  # towards a double root, each of Newton's steps is half the one before
_FOLD_STEPS = 50
_ROUNDING = 1e-14  # of the terms in its rate


def judge(cohort: Cohort) -> Verdict:
    """The cells that creep towards an equilibrium at which their slowest variable is zero.

    What follows that variable falls with it, so those that fall most are each tried in turn.
    """
    x, window = cohort.x, cohort.window
    falling = (np.abs(x) < window.peak) & (x != 0)
    cells = np.flatnonzero(cohort.thorough & ~cohort.timed & some(falling) & (window.swings < 2))
    verdict = Verdict(cells[:0], Regime.EQUILIBRIUM)
    if not len(cells):
        return verdict
    cohort, falling = cohort[cells], falling[cells]
    gone = vanishing(cohort) & (cohort.growth * cohort.t[:, None] < -thresholds.ALGEBRAIC)
    fall = np.where(falling & ~gone, np.abs(cohort.x) / cohort.window.peak, np.inf)
    for choice in fall.argsort(axis=1).T[:_CANDIDATES]:
        held = np.eye(cohort.dynamics.n, dtype=bool)[choice]
        if (trying := some(held & np.isfinite(fall)) & ~np.isin(cells, verdict.cells)).any():
            roles = (flags[trying] for flags in (held, gone, falling))
            found = _fading(cohort[trying], cells[trying], *roles)
            verdict = verdict.joined(found, cohort.dynamics.n)
    return verdict


def _fading(cohort: Cohort, cells: Indices, held: Flags, gone: Flags, falling: Flags) -> Verdict:
    """The ``held`` variable is set to smaller and smaller values, and the others rest beside it.

    Along this slow manifold its rate must point to zero all the way.
    """
    x, dynamics = cohort.x, cohort.dynamics
    problem = Problem.around(cohort, ~cohort.absent & ~held, gone)
    if dynamics.totals:  # what the held variable loses must go somewhere: to the largest partner
        weights = np.abs(dynamics.totals.matrix(cohort.p))
        shares = weights * (np.abs(x) * problem.free)[:, None] * (weights @ held[:, :, None] > 0)
        sinks = ((shares == shares.max(axis=2, keepdims=True)) & (shares > 0)).any(axis=1)
        problem = dataclasses.replace(problem, sinks=sinks)
    point, nullity = problem.root(np.where(gone, 0.0, x))
    near = np.abs(point - x) <= thresholds.LINEAR_RANGE * np.maximum(np.abs(x), gone * cohort.seen)
    found = every(near | (np.abs(point - x) <= thresholds.NOISE * cohort.size))

    decay, noise = np.zeros((2, len(_SHARES), len(x)))
    for k, share in enumerate(_SHARES):
        if not found.all():  # most cells are no such case, and show it at once
            x, held, point, falling = x[found], held[found], point[found], falling[found]
            cells, problem = cells[found], problem[found]
            decay, noise, cohort = decay[:, found], noise[:, found], problem.cohort
        if not len(cells):
            return Verdict(cells, Regime.EQUILIBRIUM)
        point, nullity = problem.root(np.where(held, share * x, point))
        decay[k] = -(problem.field(point) / point)[held]
        noise[k] = (
            _ROUNDING * np.abs(scales.terms(dynamics, cohort.t, point, cohort.p) / point)[held]
        )
        found = problem.attracts(point, nullity, point)
        found &= decay[k] > (-noise[k] if k else noise[k])
    # A dip in the rate per head could hide two more equilibria between the points.
    dips = decay[1:-1] + 2 * noise[1:-1] < np.minimum(decay[:-2], decay[2:])
    found &= ~dips.any(axis=0)

    problem = Problem(cohort, problem.free, np.maximum(problem.scale, falling * cohort.seen))
    root, nullity = problem.root(np.where(held, 0.0, point))
    drift = np.abs(problem.field(root)) - _ROUNDING * scales.terms(
        dynamics, cohort.t, root, cohort.p
    )
    found &= largest(np.where(held, drift, 0.0)) <= 0
    return Verdict.at_rest(cohort, cells, found, root, nullity)


def on_fold(cohort: Cohort) -> Verdict:
    """The cells that creep up to a multiple root. Rounding might otherwise let them through it.

    Under a harvest of exactly r K / 4, say, the stock tends to K / 2 and never collapses.
    """
    still = cohort.lines[:, QUIET] < thresholds.LULL
    cells = np.flatnonzero(still & ~cohort.timed & (cohort.window.swings < 2))
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort = cohort[cells]
    gone, x = vanishing(cohort), cohort.x
    problem = Problem.around(cohort, ~cohort.absent, gone)
    point = np.where(gone, 0.0, x)
    first = problem.newton_step(point)[0]
    second = problem.newton_step(point + first)[0]
    lengths = [largest(np.abs(step) / problem.scale) for step in (first, second)]
    multiple = (lengths[0] < thresholds.LINEAR_RANGE) & (lengths[1] > _HALVING * lengths[0])
    if not multiple.any():
        return Verdict(cells[:0], Regime.EQUILIBRIUM)
    cells, problem, point, x = cells[multiple], problem[multiple], point[multiple], x[multiple]

    root, cohort = np.full_like(x, np.nan), problem.cohort
    for _ in range(_FOLD_STEPS):
        point = point + problem.newton_step(point)[0]
        noise = _ROUNDING / 10 * scales.terms(cohort.dynamics, cohort.t, point, cohort.p)
        better = every(np.abs(problem.field(point)) <= noise) & np.isnan(root[:, 0])
        root[better] = point[better]
    # Every rate is stable on this side, and the slowest all but vanishes at the root.
    here, there = (largest(linear.eigenvalues(problem.jacobian(y)).real) for y in (x, root))
    found = (here < 0) & (np.abs(there) < -0.1 * here)
    return Verdict.at_rest(cohort, cells, found, root, 0, stable=False)
