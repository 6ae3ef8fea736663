"""The second pass of [integrate]: chaos is followed on where runs beside it were slow to settle.

What is beside a cell is taken from the whole stored grid, so chunks play no part in it.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.options import Options
from sweep.flags import OPEN, Reason, Regime
from sweep.store.chunks import Chunks, read_region
from sweep.store.format import ArrayGroup, stored_name
from sweep.study.grid import Grid, Region
from sweep.systems.ode.transients import OUTLASTS, PROBES
from sweep.tasks.runner import Runner

Values = dict[str, Any]
_SUSPECTED_STEPS = 25_000  # the most that a run counts for, unless it was seen to be chaotic


@dataclass(frozen=True)
class _Stored:
    """The results so far. It can be pickled."""

    location: str
    owner: str
    axes: tuple[str, ...]
    group: ArrayGroup

    def read(self, names: Sequence[str], region: Region) -> Values:
        stored = read_region(self.location, [stored_name(n, self.axes) for n in names], region)
        return dict(zip(names, stored.values(), strict=True))

    def has_chaos(self, region: Region) -> bool:
        return bool((self.read(["regime"], region)["regime"] == Regime.CHAOTIC).any())

    def revise(self, follow_on: Callable[..., None], item: tuple[int, Floats, Flags]) -> None:
        index, until, doubted = item
        region = self.group.chunking.region(index)
        values = self.read([array.name for array in self.group.arrays], region)
        if until.any():
            follow_on(region, values, until)
        values["regime"][doubted], values["reason"][doubted] = Regime.UNDECIDED, Reason.TRANSIENT
        chunks = Chunks(self.location, self.group.name, writable=True)
        chunks.write(self.group, index, values, self.owner)


def run(
    runner: Runner,
    group: ArrayGroup,
    follow_on: Callable[[Region, Values, Floats], None],
    options: Options,
) -> None:
    """``follow_on`` updates a chunk's values, given a time to reach for each cell, or 0."""
    stored, grid = _Stored(runner.location, runner.owner, runner.axes, group), group.grid
    regions = [group.chunking.region(index) for index in range(len(group.chunking))]
    if not any(runner.gather(None, stored.has_chaos, regions)):
        return
    asked, whole = np.zeros(grid.shape), tuple(slice(0, size) for size in grid.shape)
    while True:  # each cell that leaves is new evidence
        cells = stored.read(["regime", "reason", "time", "step", "chaos_time"], whole)
        cells = {name: values.reshape(grid.shape) for name, values in cells.items()}
        wanted, doubted = _steps_wanted(grid, cells, options)
        wanted = np.minimum(wanted, options.max_steps)
        due = wanted > 2 * np.maximum(asked, cells["chaos_time"] / cells["step"])
        asked, until = np.where(due, wanted, asked), np.where(due, wanted * cells["step"], 0.0)
        # Only when nothing more will be seen is a cell judged by the others.
        doubted = np.asarray(doubted & ~due.any())
        items = [(k, until[part].ravel(), doubted[part].ravel()) for k, part in enumerate(regions)]
        if items := [item for item in items if item[1].any() or item[2].any()]:
            runner.gather("Following chaos", functools.partial(stored.revise, follow_on), items)
        if not due.any():
            return


def _steps_wanted(grid: Grid, cells: Values, options: Options) -> tuple[Floats, Flags]:
    """For how many steps each chaotic cell must stay so; and whether it is in doubt.

    It is if chaos was left at its own parameters, and it has not been seen to outlast that.
    """
    starts = tuple(k for k, axis in enumerate(grid.axes) if axis.initial)
    chaotic = cells["regime"] == Regime.CHAOTIC
    steps = np.nan_to_num(np.fmax(cells["time"], cells["chaos_time"]) / cells["step"])
    ended = ~np.isin(cells["regime"], OPEN) | (cells["reason"] == Reason.TRANSIENT)
    ended &= ~chaotic & (cells["chaos_time"] > 0)
    left = np.where(ended, steps, 0.0).max(starts, keepdims=True)
    # Any other slow run may have been chaotic for a time. That on a torus is slow in any case.
    slow = np.where(chaotic | (cells["regime"] == Regime.QUASIPERIODIC), 0.0, steps)
    slow = slow.max(starts, keepdims=True).clip(max=_SUSPECTED_STEPS)
    # So may one beyond the grid's edge, which is of no concern to a study that sets its own end.
    outside = _SUSPECTED_STEPS if options.t_end is None and options.stop_early else 0
    slowest = _beside(grid, np.maximum(left, slow), outside)

    ends = range(-len(starts), 0)
    moved = np.moveaxis(chaotic, starts, ends)
    rank = moved.reshape(slowest.size, -1).cumsum(axis=1).reshape(moved.shape)
    probes = np.moveaxis(rank, ends, starts) <= PROBES
    wanted = np.where(chaotic, OUTLASTS * np.where(probes, slowest, left), 0.0)
    return wanted, chaotic & (2 * steps < OUTLASTS * left)


def _beside(grid: Grid, values: Floats, outside: float) -> Floats:
    """The largest value at each set of parameters or next to it. A list may be in any order."""
    swept = [k for k, axis in enumerate(grid.axes) if not axis.initial and axis.size > 1]
    result = values if swept else np.maximum(values, outside)
    for k in swept:
        order = grid.axes[k].values().argsort()
        edge = np.full_like(values.take([0], k), outside)
        padded = np.concatenate([edge, values.take(order, k), edge], k)
        for side in (0, 2):
            result = np.maximum(result, padded.take(order.argsort() + side, k))
    return result
