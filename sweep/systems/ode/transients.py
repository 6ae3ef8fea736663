"""Following chaos on, to see whether it is a transient.

A chaotic saddle cannot be told from an attractor until the orbit leaves it. Its lifetimes are
spread exponentially, and their mean grows steeply towards a crisis (Lai and Tel, Transient Chaos).
So where one run was seen to end, others like it must last far longer to be called chaotic.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics import stability
from sweep.dynamics.settle import settle
from sweep.dynamics.system import Evolution
from sweep.dynamics.verdict import Verdict
from sweep.systems.ode.flow import Flow

OUTLASTS = 100.0
"""Chaos is followed for this many times as long as a transient beside it."""
PROBES = 8
"""So many of the runs at one set of parameters are followed on, unless one of them leaves."""


@dataclass(frozen=True)
class _Patient(Evolution[Any]):
    """An evolution whose cells have no slow tests, and no last round, before given times."""

    usual: Evolution[Any]
    until: Floats

    def start(self, x: Floats, p: Floats) -> Any:
        return self.usual.start(x, p)

    def advance(
        self, batch: Any, steps: Floats | None = None, strobe: bool = False
    ) -> list[Verdict[Any]]:
        broken = self.usual.advance(batch, steps, strobe)
        # The test of chaos is statistical, so it has some rounds in which to pass.
        until = self.until[batch.index]
        batch.last[:] = (batch.t >= 3 * until) | batch.out_of_steps
        batch.thorough[:] = batch.last | (batch.t >= until)
        return broken

    def unfinished(self, batch: Any) -> Iterable[Verdict[Any]]:
        return self.usual.unfinished(batch)

    def sample(self, cell: Any, period: float) -> tuple[Floats, Floats]:
        return self.usual.sample(cell, period)

    def record(self, batch: Any) -> Mapping[str, np.ndarray]:
        return self.usual.record(batch)


def followed_on(evolution: Evolution[Any], x: Floats, p: Floats, until: Floats) -> dict[str, Any]:
    """`settle`, but a cell is not called chaotic before its time ``until``, or ``max_steps``."""
    usual = evolution.using(t_end=None, stop_early=True)
    return settle(_Patient(usual.steady, usual.options, usual, until), x, p, usual.detectors)


def keeps_volumes(flow: Flow, t: Floats, x: Floats, p: Floats) -> Flags:
    """Whether the flow has no divergence at these states, as they are or as logarithms.

    Its chaos has no attractor to leave for, and a far longer run would show only the steps' drift.
    """
    rates = flow.jacobian(t, x, p).diagonal(0, 1, 2)
    per_head = np.where(flow.structure.invariant & (x != 0), flow.field(t, x, p) / x, 0.0)
    error = stability.ROUNDING * np.abs(rates).sum(axis=1)
    divergence = np.abs([rates.sum(axis=1), (rates - per_head).sum(axis=1)]).min(axis=0)
    return np.asarray((divergence <= error) & (not flow.structure.squeezes))
