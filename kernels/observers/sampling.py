"""Dense output: each cell's state at evenly spaced times."""

import math
from typing import Any, NamedTuple

from kernels.methods import logarithms
from kernels.methods.lanes import drive
from kernels.observers import hermite
from kernels.simd.memory import lane_of
from kernels.simd.pack import inline, pick
from kernels.table import BURST, STATUS, STEP, TIME, WIDTH, Flags, Floats, Status


class Samples(NamedTuple):
    """Sample j of a series is due at ``began + j * spacing``."""

    series: Any  # for each cell, its line in the other arrays
    began: Floats
    spacing: Floats
    filled: Any  # how many samples have been taken
    states: Floats  # [cell, sample, variable]; any further columns get the latches
    logs: Flags  # [cell, variable]: where to keep log |x|, which no dip takes out of range


@inline
def take_samples(machine: Any, cells: Floats, samples: Samples) -> None:
    """Integrate each cell until it stops or has all its samples."""
    drive(machine, cells, _observe, samples, True)


@inline
def _observe(
    samples: Samples, w: Any, load: Any, owners: Any, first: int, count: int, at: Any
) -> None:
    for index in range(count):
        if not pick(load, index) <= 1:
            continue
        lane, cell = lane_of(w, index), samples.series[owners[first + index]]
        while samples.filled[cell] < samples.states.shape[1]:
            due = samples.began[cell] + samples.filled[cell] * samples.spacing[cell]
            steps = (due - lane[WIDTH * TIME]) / lane[WIDTH * STEP]
            # The last falls on the stop, give or take rounding. One on an event comes after it.
            if not due <= (lane[WIDTH * TIME] + BURST * lane[WIDTH * STEP]) * (1 + 1e-14):
                break
            step = min(int(steps), BURST - 1)
            for i in range(at.n):
                x = hermite.value(hermite.of_step(lane, at, step, i), steps - step)
                if not samples.logs[cell, i]:
                    x = logarithms.value(lane, at, i, x)
                elif lane[WIDTH * (at.sign + i)] == 0:
                    x = math.log(abs(x))
                samples.states[cell, samples.filled[cell], i] = x
            for i in range(at.n, samples.states.shape[2]):
                samples.states[cell, samples.filled[cell], i] = lane[
                    WIDTH * (at.switching + i - at.n)
                ]
            samples.filled[cell] += 1
        if samples.filled[cell] == samples.states.shape[1]:
            lane[WIDTH * STATUS] = Status.OBSERVED.value
