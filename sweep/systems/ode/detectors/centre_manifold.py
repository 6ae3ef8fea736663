"""Cells that creep along one slow direction, as on a bifurcation, where waiting would never end.

One variable is held, and the others rest beside it. Its rate there is the drift along the slow
manifold, and the cell ends at the first zero of the drift in the direction that it points. That may
be a fold, as under a harvest of exactly r K / 4, or zero, for a species that fades as a power of t.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import Trigger
from sweep.dynamics.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, some
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import contraction
from sweep.systems.ode.detectors.equilibrium import (
    HALF_THE_DIGITS,
    LEAST,
    NEAR,
    ROUNDING,
    Problem,
    share,
)

_MULTIPLE = Trigger(0.04)  # a second Newton step over the first: 1/2 or more at a multiple root
_STEPS = 512  # along the manifold: enough for a root of multiplicity ten


@dataclass(frozen=True)
class _Manifold(Rows):
    batch: FlowBatch
    held: Flags  # one variable of each cell

    def problem(self, near: Floats) -> Problem:
        """Of the other variables."""
        free = ~self.batch.absent & ~self.held
        return Problem.around(self.batch, free, near=near).draining(self.held)

    def at(self, value: Floats, near: Floats) -> Floats:
        """Its point at this value of the held variable; NaN unless it attracts there."""
        problem = self.problem(near)
        point, nullity = problem.root(np.where(self.held, value[:, None], near))
        return np.where(problem.attracts(point, nullity, point)[:, None], point, np.nan)

    def drift(self, point: Floats) -> Floats:
        """0 where it is only rounding."""
        rate, terms = self.batch.field(point)[self.held], self.batch.terms(point)[self.held]
        rate = np.where(np.abs(rate) <= ROUNDING * terms, 0.0, rate)
        return np.where(some(np.isnan(point)), np.nan, rate)

    def keeps_up(self, point: Floats, time: Floats) -> Flags:
        """Whether the other variables come to rest sooner than in this time, that of the drift."""
        problem = self.problem(point)
        return (problem.growth(point, problem.nullity(point)) * time < -1) | ~some(problem.free)

    def keeps_sign(self, point: Floats, onward: Floats) -> Flags:
        """Whether the step is short, or else the drift is proved to have no zero on it."""
        batch = self.batch
        result = ~(share(batch, (onward - point) * self.held) > NEAR)
        if not result.all():
            box = np.minimum(point, onward), np.maximum(point, onward)
            low, high = batch.flow.field.enclosure(batch.t, batch.t, *box, batch.p)
            result |= ((low > 0) | (high < 0))[self.held]
        return result


def _creeps(batch: FlowBatch) -> Flags:
    """Rounding could let a cell through a fold, so this cannot wait for the slow tests."""
    return ~batch.timed & (batch.window.half_oscillations < 2) & ~batch.sliding


def _along_manifold(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    if not len(manifold := _proposed(batch)):
        return
    start, on_it = _beside(manifold)
    if not on_it.any():
        return
    manifold, start = manifold[on_it], start[on_it]
    end, step, stopped = _followed(manifold, start)
    if stopped.any():
        yield _destination(manifold[stopped], start[stopped], end[stopped], step[stopped])


SLOW_MANIFOLD = _creeps, _along_manifold


def repels(problem: Problem, root: Floats) -> Flags:
    """Whether the drift leads away from a multiple root on both sides, as near as it shows."""
    flattest = np.abs(problem.flattest(root)[:, 0]) / problem.scale
    held = np.eye(root.shape[1], dtype=bool)[flattest.argmax(axis=1)]
    manifold, result = _Manifold(problem.batch, held), np.ones(len(root), bool)
    for side in (-1, 1):
        drift, distance = np.zeros(len(root)), NEAR
        while distance > HALF_THE_DIGITS and result.any():
            nearer = manifold.drift(
                manifold.at((root + side * distance * problem.scale)[held], root)
            )
            if not (shows := np.abs(nearer) > 0).any():
                break
            drift, distance = np.where(shows, nearer, drift), distance / 2
        result &= side * drift > 0
    return result


def _proposed(batch: FlowBatch) -> _Manifold:
    """Hold the variable that takes most part in the slowest mode, and that it changes most."""
    problem = Problem.around(batch, ~batch.absent)
    step = problem.newton_step(batch.x)[0]
    following = problem.newton_step(batch.x + step)[0]
    first, second = share(batch, step), share(batch, following)
    chosen = np.where(batch.thorough, first > 0, (first < NEAR) & (second > _MULTIPLE * first))
    if not chosen.any():
        return _Manifold(batch, problem.free)[chosen]
    problem = problem[chosen].draining(problem.free[chosen])  # a sink has no digits to spare
    inverse = problem.inverse(problem.batch.x)
    change = linear.applied(inverse, step[chosen]) / problem.scale
    part = np.abs(np.diagonal(inverse, axis1=1, axis2=2) * change)
    return _Manifold(problem.batch, np.eye(batch.flow.n, dtype=bool)[part.argmax(axis=1)])


def _beside(manifold: _Manifold) -> tuple[Floats, Flags]:
    """The manifold's point beside each cell, and whether the cell moves as that point does."""
    batch, x = manifold.batch, manifold.batch.x
    point, problem = manifold.at(x[manifold.held], x), manifold.problem(x)
    drift, on_it = manifold.drift(point), problem.arrived(point)
    alike = np.abs(manifold.drift(x) - drift) < np.abs(drift) / 2
    if (cells := alike & ~on_it & batch.thorough & (share(batch, x - point) < NEAR)).any():
        on_it[cells] = contraction.contracts(problem[cells], point[cells])
    return point, on_it & (np.abs(drift) > 0)


def _followed(manifold: _Manifold, start: Floats) -> tuple[Floats, Floats, Flags]:
    """Where the drift vanishes, the step that would come next, and whether it does vanish.

    Each step goes half as far as the secant method would, so it passes no zero. The drift must keep
    its sign and weaken at every step, and the steps must shrink.
    """
    batch, held = manifold.batch, manifold.held
    step = Problem.around(batch, ~batch.absent, near=start).newton_step(start)[0][held] / 2
    drift, before, least = manifold.drift(start), np.abs(step), HALF_THE_DIGITS * start[held]

    def correction(cells: Indices, point: Floats, _: int) -> tuple[Floats, Flags]:
        part = manifold[cells] if len(cells) < len(manifold) else manifold
        value = point[part.held] + step[cells]
        onward = part.at(value, point)
        ratio = part.drift(onward) / drift[cells]
        following = step[cells] / 2 * ratio / (1 - ratio)
        time = 2 * step[cells] / drift[cells]  # to the secant's zero
        going = (time > 0) & (ratio >= 0) & (ratio < 1) & (np.abs(following) < before[cells])
        going &= part.keeps_up(point, time) & part.keeps_sign(point, onward)
        going &= ~some(batch.flow.nonnegative & (onward < -ROUNDING * part.batch.size))
        drift[cells] *= ratio
        before[cells], step[cells] = np.abs(step[cells]), np.where(ratio, following, step[cells])
        ended = (ratio == 0) | (np.abs(value) < np.abs(least[cells]))
        return np.where(going[:, None], onward - point, np.nan), going & ended

    end, stopped = newton(correction, np.arange(len(start)), start, _STEPS)
    return end, step, stopped


def _destination(
    manifold: _Manifold, start: Floats, end: Floats, step: Floats
) -> Verdict[FlowBatch]:
    """The root at which the drift vanishes: at zero, if it cannot be told from there."""
    batch, held = manifold.batch, manifold.held
    value, way = end[held], np.sign(step)
    faded = np.abs(value) < HALF_THE_DIGITS * np.abs(start[held])
    faded |= manifold.drift(manifold.at(value / math.e, end)) == 0

    # Whatever has fallen with the held variable is meant to be taken for none.
    fallen = np.abs(end) < np.abs(start) / 2
    zero = manifold.at(0 * value, np.where(fallen, start, end))
    # A population is followed to any depth, and might come to rest far down.
    recovers = way * manifold.drift(manifold.at(LEAST * value, zero)) < 0
    reached = (manifold.drift(zero) == 0) & ~(recovers & batch.relative[held])

    # A drift that only dies away, as 1 - tanh(x) does, never shows again beyond its end.
    beyond = way * manifold.drift(manifold.at(value + _STEPS * step, end))

    # A root that Newton's method reaches is simple, and has a proof of its own. But from very near
    # a multiple one it stops short, where the slope is still far steeper.
    problem, whole = (Problem.around(batch, ~batch.absent, near=x) for x in (None, end))
    (limit, nullity), growth = problem.root(start), whole.growth(end, whole.nullity(end))
    multiple = some(np.isnan(limit)) | (2 * growth > problem.growth(limit, nullity))
    found = np.where(faded, reached, multiple & (beyond != 0)) & ~(growth > 0)
    facts = {
        "attracting": faded | (beyond < 0),
        "continuum": manifold.problem(end).nullity(end) > 0,
        "error": np.where(faded, 0.0, np.abs(step / value)),
    }
    root = np.where(faded[:, None], zero, end)
    return Verdict.at_rest(batch, found, root, batch.flow.nonnegative, **facts)
