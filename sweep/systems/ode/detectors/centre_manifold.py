"""Equilibria with a zero eigenvalue, as on a bifurcation, where waiting would never end."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from kernels.table import QUIET, Flags, Floats
from sweep.dynamics.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import Problem, vanishing

_SHARES = np.geomspace(1, 1e-9, 64)  # of its present value
_CANDIDATES = 4
_HALVING = 0.4  # towards a double root, each of Newton's steps is half the one before
_FOLD_STEPS = 50
_ROUNDING = 1e-14  # of the terms in its rate


def _is_monotone(batch: FlowBatch) -> Flags:
    return ~batch.timed & (batch.window.half_oscillations < 2)


def _falling(batch: FlowBatch) -> Flags:
    return (np.abs(batch.x) < batch.window.peak) & (batch.x != 0)


def _fading(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that creep towards an equilibrium at which their slowest variable is zero.

    The variables that depend on it fall too, so those that fall most are each tried in turn.
    """
    gone = vanishing(batch) & (batch.growth * batch.t[:, None] < -thresholds.ALGEBRAIC)
    fall = np.where(_falling(batch) & ~gone, np.abs(batch.x) / batch.window.peak, np.inf)
    for choice in fall.argsort(axis=1).T[:_CANDIDATES]:
        held = np.eye(batch.flow.n, dtype=bool)[choice]
        if (trying := some(held & np.isfinite(fall))).any():
            for verdict in _along_manifold(batch[trying], held[trying], gone[trying]):
                fall[verdict.among(batch)] = np.inf
                yield verdict


def _along_manifold(batch: FlowBatch, held: Flags, gone: Flags) -> Iterator[Verdict[FlowBatch]]:
    """The ``held`` variable is set to smaller and smaller values, and the others rest beside it.

    Along this slow manifold its rate must point to zero all the way.
    """
    x, flow = batch.x, batch.flow
    problem = Problem.around(batch, ~batch.absent & ~held, gone)
    if flow.totals:  # what the held variable loses must go somewhere: to the largest partner
        weights = np.abs(flow.totals.matrix(batch.p))
        shares = weights * (np.abs(x) * problem.free)[:, None] * (weights @ held[:, :, None] > 0)
        sinks = ((shares == shares.max(axis=2, keepdims=True)) & (shares > 0)).any(axis=1)
        problem = dataclasses.replace(problem, sinks=sinks)
    point, nullity = problem.root(np.where(gone, 0.0, x))
    near = thresholds.LINEAR_RANGE * np.maximum(np.abs(x), gone * batch.running_max)
    found = every(np.abs(point - x) <= np.maximum(near, thresholds.NOISE * batch.size))

    decay, noise = np.zeros((2, len(_SHARES), len(x)))
    for k, share in enumerate(_SHARES):
        if not found.any():
            return
        if not found.all():  # most cells are no such case, and show it at once
            problem, held, point = problem[found], held[found], point[found]
            decay, noise, batch = decay[:, found], noise[:, found], problem.batch
        point, nullity = problem.root(np.where(held, share * batch.x, point))
        decay[k] = -(batch.field(point) / point)[held]
        noise[k] = _ROUNDING * np.abs(batch.terms(point) / point)[held]
        found = problem.attracts(point, nullity, point)
        found &= decay[k] > (-noise[k] if k else noise[k])
    # A dip in the rate per head could hide two more equilibria between the points.
    dips = decay[1:-1] + 2 * noise[1:-1] < np.minimum(decay[:-2], decay[2:])
    found &= ~dips.any(axis=0)

    scale = np.maximum(problem.scale, _falling(batch) * batch.running_max)
    root, nullity = Problem(batch, problem.free, scale).root(np.where(held, 0.0, point))
    found &= (np.abs(batch.field(root)) <= _ROUNDING * batch.terms(root))[held]
    yield Verdict.at_rest(batch, found, root, flow.nonnegative, continuum=nullity > 0)


def _on_fold(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that creep up to a multiple root. Rounding might otherwise let them through it.

    Under a harvest of exactly r K / 4, say, the stock tends to K / 2 and never collapses.
    """
    gone = vanishing(batch)
    problem, point = Problem.around(batch, ~batch.absent, gone), np.where(gone, 0.0, batch.x)
    first = problem.newton_step(point)[0]
    second = problem.newton_step(point + first)[0]
    lengths = [largest(np.abs(step) / problem.scale) for step in (first, second)]
    multiple = (lengths[0] < thresholds.LINEAR_RANGE) & (lengths[1] > _HALVING * lengths[0])
    if not multiple.any():
        return
    problem, batch = problem[multiple], batch[multiple]
    root, found = newton(_to_rounding, problem, point[multiple], _FOLD_STEPS)
    # Every rate is stable on this side, and the slowest all but vanishes at the root.
    here, there = (largest(linear.eigenvalues(problem.jacobian(y)).real) for y in (batch.x, root))
    found &= (here < 0) & (np.abs(there) < -0.1 * here)
    yield Verdict.at_rest(batch, found, root, batch.flow.nonnegative, attracting=False)


def _to_rounding(problem: Problem, x: Floats, _: int) -> tuple[Floats, Flags]:
    step, batch = problem.newton_step(x)[0], problem.batch
    return step, every(np.abs(batch.field(x + step)) <= _ROUNDING / 10 * batch.terms(x + step))


FADING = (lambda b: b.thorough & _is_monotone(b) & some(_falling(b))), _fading
ON_FOLD = (lambda b: (b.table[:, QUIET] < thresholds.PASSAGE) & _is_monotone(b)), _on_fold
