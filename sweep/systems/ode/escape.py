"""Divergence: variables that are growing, and that nothing would hold back further out."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from kernels.table import Flags, Floats
from sweep.numerics.rows import largest, some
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
    rate = np.log(peak / batch.before.peak) / batch.window.duration[:, None]
    swings = grew & (batch.window.low < 0) & (batch.window.high > 0)
    free = keeping_pace(batch, grew, np.fmin(rate * peak, np.abs(batch.field(x))), swings)
    # An oscillation that stiffens turns back ever harder, but nothing attracts where volumes grow.
    if swings.any():
        states = (x, *(there for _, there in _further(x, swings)))
        traces = [(batch.jacobian(there).diagonal(0, 1, 2) * swings).sum(1) for there in states]
        free |= swings & (np.fmin.reduce(traces) > 0.5 * np.abs(traces[0]))[:, None]
    # They may come to change what they depend on, as an invader does its resource. What swings
    # ever wider was moved outward with them, so its effect is known.
    change = batch.field(np.where(free, _FAR * x, x)) - batch.field(x)
    # An oscillation about zero that they quicken, and that shrinks as it does, holds nothing back.
    calmed = (batch.window.low < 0) & (batch.window.high > 0) & (peak < batch.before.peak)
    calmed &= (GROWING * batch.window.mean_step < batch.before.mean_step)[:, None]
    free &= ~_downstream(batch, ~free & ~swings & ~calmed & (np.abs(change) > batch.terms(x)))
    # Whether an oscillation that they drive is held would depend on its phase.
    oscillates = batch.block("path") > 2 * batch.window.extent
    return free | (grew & oscillates & _downstream(batch, free))


def _downstream(cells: Cells, sources: Flags) -> Flags:
    """Those variables, and all that depend on them."""
    depends = cells.jacobian(cells.x) != 0
    while (further := some(depends & sources[:, None, :]) & ~sources).any():
        sources = sources | further
    return sources
