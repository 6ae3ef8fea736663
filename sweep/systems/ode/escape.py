"""Divergence: variables that are growing, and that nothing would hold back further out."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from kernels.table import Flags, Floats
from sweep.numerics.rows import largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.cells import Cells
from sweep.systems.ode.history import GROWING, History

_FAR = 1e30  # times the largest initial value or 1: above any count of individuals or molecules
CEILING = math.sqrt(sys.float_info.max)
"""Past this, products of two variables overflow."""


def bound(cells: Cells) -> Floats:
    """The magnitude at which a cell stops, to be judged."""
    far = _FAR * np.maximum(largest(np.abs(cells.start)), 1.0)
    return np.full(len(cells), cells.options.escape) if cells.options.escape else far


def beyond(batch: History) -> Flags:
    return (batch.window.peak > bound(batch)[:, None]) & (batch.flow.wrap == 0)


def _further(x: Floats, growing: Flags) -> Iterator[tuple[float, Floats]]:
    """Ever further states. Powers of two scale a linear term without rounding."""
    for k in range(1, math.isqrt(int(math.log2(CEILING))) + 1):
        yield (factor := 2.0 ** (k * k)), np.where(growing, factor * x, x)


def keeping_pace(cells: Cells, growing: Flags, pace: Floats, swings: Flags | bool = False) -> Flags:
    """The most of the ``growing`` that, moved outward together, all keep half of their ``pace``.

    That is a speed. What speeds up one that ``swings`` may slow it half a turn later, so it counts
    as a loss too. Where the field has no value, it holds nothing back.
    """
    x = cells.x
    here = cells.field(x)
    while growing.any():
        gains = np.array([cells.field(there) / k - here for k, there in _further(x, growing)])
        losses = np.where(swings, np.abs(gains), -np.sign(x) * gains)
        held = growing & ((losses > 0.5 * pace) & np.isfinite(losses)).any(axis=0)
        if not held.any():
            break
        growing = growing & ~held
    return growing


def unchecked(batch: History) -> Flags:
    """The variables that grew in the last round, and would go on doing so however far out."""
    # Within the first period of a forcing, growth may be no more than its season.
    grew = batch.grew & (batch.t - batch.window.duration >= batch.forcing)[:, None]
    if not grew.any():
        return grew
    x, peak = batch.x, batch.window.peak
    swings = grew & _changes_sign(batch)
    free = keeping_pace(batch, grew, np.fmin(_rate(batch) * peak, np.abs(batch.field(x))), swings)
    # An oscillation that stiffens turns back ever harder, but nothing attracts where volumes grow.
    if swings.any():
        states = (x, *(there for _, there in _further(x, swings)))
        traces = [(batch.jacobian(there).diagonal(0, 1, 2) * swings).sum(1) for there in states]
        free |= swings & (np.fmin.reduce(traces) > 0.5 * np.abs(traces[0]))[:, None]
    # They may come to change what they depend on, as an invader does its resource. What swings
    # ever wider was moved outward with them, so its effect is known.
    change = batch.field(np.where(free, _FAR * x, x)) - batch.field(x)
    # An oscillation about zero that they quicken, and that shrinks as it does, holds nothing back.
    calmed = _changes_sign(batch) & (peak < batch.before.peak)
    calmed &= (GROWING * batch.window.mean_step < batch.before.mean_step)[:, None]
    depends = batch.jacobian(x) != 0
    free &= ~_downstream(depends, ~free & ~swings & ~calmed & (np.abs(change) > batch.terms(x)))
    free &= ~held_later(batch)
    # Whether an oscillation that they drive is held would depend on its phase.
    oscillates = batch.block("path") > 2 * batch.window.extent
    return free | (grew & oscillates & _downstream(depends, free))


def held_later(batch: History) -> Flags:
    """The variables whose growth might yet be ended by the time, or by one that is still adrift."""
    x, jacobian = batch.x, batch.jacobian(batch.x)
    outward = batch.grew & ~_changes_sign(batch)
    speed = _rate(batch) * np.where(outward, np.abs(x), batch.window.peak)
    # What is left of a one-way drift, by the variable's own relaxation.
    extent, relaxation = batch.window.extent, np.maximum(-jacobian.diagonal(0, 1, 2), 0.0)
    adrift = ~batch.grew & (batch.block("path") < GROWING * extent)
    adrift &= extent > thresholds.NOISE * batch.size
    rest = np.where(adrift, batch.field(x) / np.abs(relaxation), 0.0)
    losses = -np.sign(x)[:, :, None] * jacobian * rest[:, None, :]
    held = outward & some(losses > speed[:, :, None] / 2)
    if (unknown := (batch.lasting & (batch.forcing == 0)) | batch.waiting).any():
        held |= unknown[:, None] & ~_lasts(batch, speed, outward)
    felt = np.abs(jacobian) * batch.running_max[:, None, :]
    return _downstream(felt > thresholds.NOISE * batch.terms(x)[:, :, None], held)


def _lasts(batch: History, speed: Floats, outward: Flags) -> Flags:
    """Whether intervals show that each rate stays as it is at all later times, in this state.

    That of a growing variable may pass its recent range by half its ``speed``, or fade as 1/t.
    """
    x, field, t = batch.x, batch.flow.field, batch.t
    least, most = field.enclosure(t / 2, t, x, x, batch.p)
    speed = np.where(outward, np.fmin(speed, np.maximum(-least, most)), speed)
    usual = np.maximum(batch.terms(x), batch.running_max / t[:, None])
    slack = np.where(batch.grew, speed / 2, thresholds.LINEAR_RANGE * usual)
    fading = np.fmin(speed, np.abs(batch.field(x))) / 2
    lasts = ~(batch.waiting[:, None] & np.full(x.shape, bool(batch.flow.model.events)))
    for lower, upper in batch.ahead(field, x, x):
        above, below, fading = lower >= least - slack, upper <= most + slack, fading / 2
        onward = np.where(x > 0, above | (lower > fading), below | (upper < -fading))
        lasts &= np.where(outward, onward, above & below)
    return lasts


def _rate(batch: History) -> Floats:
    """Of growth, in the last round."""
    return np.asarray(
        np.log(batch.window.peak / batch.before.peak) / batch.window.duration[:, None]
    )


def _changes_sign(batch: History) -> Flags:
    return (batch.window.low < 0) & (batch.window.high > 0)


def _downstream(depends: Flags, sources: Flags) -> Flags:
    """Those variables, and all that depend on them."""
    while (further := some(depends & sources[:, None, :]) & ~sources).any():
        sources = sources | further
    return sources
