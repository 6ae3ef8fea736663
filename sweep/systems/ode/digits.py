"""Cells that lose their digits beside a border: see `sweep.systems.ode.borders`.

There the distance to the border is known only to the rounding of the state. If the flow then
stretches that distance so much that rounding would outgrow the tolerance, the cell's way is made by
rounding alone: it leaves too early, or on the wrong side, or never.
"""

import math
import sys

import numpy as np

from kernels import table
from kernels.observers.sampling import Samples
from kernels.table import Floats, Indices
from sweep.dynamics.options import Options
from sweep.systems.ode import thresholds
from sweep.systems.ode.borders import Border
from sweep.systems.ode.history import History

_MOST_VALUES = 2**22  # in the Jacobians of the samples that are held at once


def follow(batch: History, before: Floats) -> None:
    """Bring `stretch` and `lost` up to date. ``before`` is the table as the last round began."""
    steps = np.maximum(batch.table[:, table.TAKEN] - before[:, table.TAKEN], thresholds.FIRST_ROUND)
    counts = 2 ** np.ceil(np.log2(steps)).astype(int)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        pieces = math.ceil(len(alike) * count * batch.flow.n**2 / _MOST_VALUES)
        for cells in np.array_split(alike, min(pieces, len(alike))):
            _follow(batch, cells, before[cells], count)


def _follow(batch: History, cells: Indices, rows: Floats, count: int) -> None:
    """Take the round again, with about one sample for each step."""
    part, began = batch[cells], rows[:, table.TIME].copy()
    spacing, x = (part.t - began) / count, np.full((len(cells), count, batch.flow.n), np.nan)
    rows[:, table.STOP], rows[:, table.PASSAGE] = part.t, 0.0
    rows[:, table.BUDGET] = batch.options.max_steps
    filled, logs = np.zeros(len(cells), np.int64), np.zeros(part.start.shape, bool)
    samples = Samples(np.arange(len(cells)), began, spacing, filled, x, logs)
    batch.flow.stepper.take_samples(rows, samples)
    t = began[:, None] + spacing[:, None] * np.arange(count)
    for k, border in enumerate(batch.flow.borders):
        # Steps keep to a flat border but for rounding. They miss a curved one by their own error,
        # of whose digits half may be lost.
        flat = math.log(Options.tolerance / sys.float_info.epsilon)
        most = -np.log(rows[:, [table.TOLERANCE]]) / 2 if border.curved else flat
        # The greatest rise since the cell came near, by Lindley's recursion.
        total = part.stretch[:, [k]] + np.fmax(_gains(part, border, t, x), -most).cumsum(axis=1)
        stretch = total - np.minimum(np.minimum.accumulate(total, axis=1), 0.0)
        batch.stretch[cells, k] = stretch[:, -1]
        lost = np.where(stretch > most, t, np.inf).min(axis=1)
        batch.lost[cells] = np.minimum(batch.lost[cells], lost)


def _gains(batch: History, border: Border, t: Floats, x: Floats) -> Floats:
    """The e-folds by which the border's level grows at each sample; NaN if it is not near."""
    cell, own = np.arange(len(batch)).repeat(t.shape[1]), border.columns

    def offset(t: Floats, x: Floats, p: Floats) -> tuple[Floats, Floats, Floats]:
        fixed = dict(zip(batch.flow.model.parameters, p.T, strict=True))
        return border.offset(x[..., own].reshape(len(t), -1), fixed | {"t": t})

    times, states, p = t.ravel(), x.reshape(t.size, -1), batch.p[cell]
    way, normal, slope = offset(times, states, p)
    # One that started exactly on the border, and is still there, has lost nothing.
    exact = (offset(batch.t, batch.start, batch.p)[0] == 0)[cell] & (way == 0)
    near, rate = (np.abs(way) < thresholds.LINEAR_RANGE) & ~exact, np.full(t.size, np.nan)
    jacobian = batch.flow.jacobian(times[near], states[near], p[near])[:, own][:, :, own]
    rate[near] = np.einsum("ci,cij,cj->c", normal[near], jacobian, normal[near])
    gains = rate * (t[:, 1] - t[:, 0])[cell]
    if border.curved:  # where its contours spread, as at a saddle, the distance grows only for now
        gains += np.log(slope / offset(times, x[:, np.r_[0, : t.shape[1] - 1]], p)[2])
    return np.asarray(gains.reshape(t.shape))
