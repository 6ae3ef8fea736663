"""Cells that come to rest while they slide along switches.

While its latches stay as they are, such a cell has a smooth field. With a pull to its switches
added, the zeros of that field are Filippov's rests, and the other eigenvalues are those of the
slide. So the tests for any other rest serve here too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kernels import table
from kernels.table import Flags
from sweep.dynamics.settle import detect
from sweep.dynamics.system import Detector, Trigger
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import every, some
from sweep.systems.ode import slides
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import share

_STRIDE = Trigger(1e-5)  # a cell that moves less in a step may be at a root


def with_slides(*rests: Detector[FlowBatch]) -> tuple[Detector[FlowBatch], ...]:
    """These detectors for the cells that do not slide, and one more for those that do."""
    return *map(_unless_sliding, rests), (_is_slow, lambda batch: _at_rest(batch, rests))


def _unless_sliding(detector: Detector[FlowBatch]) -> Detector[FlowBatch]:
    trigger, test = detector
    return lambda batch: trigger(batch) & ~batch.sliding, test


def _is_slow(batch: FlowBatch) -> Flags:
    if not (cells := batch.sliding & (batch.forcing == 0)).any():
        return cells
    rates = batch.rates(batch.coordinates) * np.where(batch.logged, batch.x, 1.0)
    slow = share(batch, rates * batch.table[:, [table.STEP]]) < _STRIDE
    return cells & (slow | batch.thorough | batch.leapt | some(batch.dying))


def _at_rest(
    batch: FlowBatch, rests: Sequence[Detector[FlowBatch]]
) -> Iterator[Verdict[FlowBatch]]:
    batch = batch[~(batch.latched().swing > 0)]
    for _, part, _ in slides.held(batch):
        for verdict in detect(part, rests)[0]:
            own = replace(verdict.batch, flow=batch.flow)
            # A root that is still ahead may lie beyond the end of the slide.
            root, modes = verdict.mean, own.latched().modes
            there = own.latched(np.where(own.logged, own.coordinates, root)).modes
            kept = every(every(there == modes)) | (share(own, root - own.x) < own.options.tolerance)
            yield replace(verdict, batch=own)[kept | (verdict.regime != Regime.EQUILIBRIUM)]
