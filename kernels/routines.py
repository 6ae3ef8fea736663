"""Compiled code as Python sees it.

`Function` and `Stepper` hold only source text and sizes, so they can be sent to a worker, which
compiles them for its own processor on first use.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels import cache, newton
from kernels.events import Events, record_events
from kernels.lanes import advance
from kernels.pack import WIDTH
from kernels.pointwise import evaluate
from kernels.returns import Laps, Watch, follow_laps
from kernels.sampling import Samples, take_samples
from kernels.table import Flags, Floats, Layout, Traits, work_memory

_MAX_GROUPS = 8  # enough independent packs to hide the latency of a division
_CACHE_BYTES = 64 * 1024  # larger models get fewer, so that a block stays near the processor

_DRIVER = """\
from numba import njit

from {module} import {name}


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def entry(machine, first, second):
    {name}(machine, first, second)
"""

_drivers: dict[Callable[..., None], Callable[..., None]] = {}


def run_driver(driver: Callable[..., None], *arguments: Any) -> None:
    """Call a model-independent function of three arguments, compiled, without the GIL."""
    if driver not in _drivers:
        source = _DRIVER.format(module=driver.__module__, name=driver.__name__)
        with cache.module(source) as loaded:
            if not loaded.entry.signatures:
                loaded.entry.compile(tuple(map(loaded.entry.typeof_pyval, arguments)))
            _drivers[driver] = loaded.entry
    _drivers[driver](*arguments)


@functools.cache
def address(source: str) -> int:
    """Where the routine of a generated module lies, once compiled."""
    with cache.module(source) as loaded:
        return int(loaded.routine.address)


@dataclass(frozen=True)
class Structure:
    """What the form of the equations says. Arrays have an entry for each variable."""

    invariant: Flags  # once zero, it stays zero
    relative: Flags  # see `Traits`
    singular: Flags
    timed: bool  # the equations use t
    kinked: bool  # they use abs, sign, min, max or heaviside
    jumps_in_state: bool  # they use sign or heaviside of a variable
    jumps_in_time: bool
    silencers: Flags  # for each parameter: when it is zero, the equations do not use t


@dataclass(frozen=True)
class Function:
    """Expressions in time, state and parameters."""

    source: str
    n: int
    parameters: int
    results: int

    def __call__(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        """The results, [point, result], at the points ``x``; ``t`` and ``p`` broadcast."""
        inputs = np.zeros((len(x), 1 + self.n + self.parameters))
        inputs[:, 0], inputs[:, 1 : 1 + self.n] = t, x
        inputs[:, 1 + self.n : 1 + self.n + p.shape[-1]] = p
        outputs = np.empty((len(x), self.results))
        work = work_memory(1, inputs.shape[1] + self.results)
        run_driver(evaluate, (address(self.source), work), inputs, outputs)
        return outputs


def find_roots(field: Function, jacobian: Function, search: newton.Search) -> newton.Roots:
    """See `kernels.newton`."""
    count, n = len(search.parameters), field.n
    parameters = np.zeros((count, field.parameters))
    parameters[:, : search.parameters.shape[1]] = search.parameters
    search = newton.Search._make([parameters, *(np.array(part, order="C") for part in search[1:])])
    room = count * search.starts.shape[1] + 1
    roots = newton.Roots(
        np.zeros(count, np.intp), np.empty((room, n)), np.empty(room), np.empty(room, np.intp)
    )
    if count:
        work = work_memory(1, newton.rows_needed(n, field.parameters))
        machine = address(field.source), address(jacobian.source), work
        run_driver(newton.find_roots, machine, search, roots)
    return roots


@dataclass(frozen=True)
class Stepper:
    """A Runge-Kutta method compiled for one model. Its methods change the table in place."""

    source: str
    constants: Function
    layout: Layout
    traits: Traits

    def table(self, x: Floats, p: Floats) -> Floats:
        """A line for each cell, with its state and constants set and all else zero."""
        at = self.layout
        cells = np.zeros((len(x), at.state + at.n))
        cells[:, at.constants : at.state] = self.constants(0.0, x, p)
        cells[:, at.state :] = x
        return cells

    def advance(self, cells: Floats) -> None:
        run_driver(advance, self._machine(), cells, 0)

    def follow_laps(self, cells: Floats, laps: Laps, measure: bool) -> None:
        watch = Watch(laps, measure, np.array(self.traits.wrap), *np.zeros((2, self.layout.n)))
        run_driver(follow_laps, self._machine(), cells, watch)

    def take_samples(self, cells: Floats, samples: Samples) -> None:
        run_driver(take_samples, self._machine(), cells, samples)

    def record_events(self, cells: Floats, events: Events) -> None:
        run_driver(record_events, self._machine(), cells, events)

    def _machine(self) -> tuple[Any, ...]:
        fitting = _CACHE_BYTES // (8 * WIDTH * self.layout.rows)
        groups = min(max(fitting, 2), _MAX_GROUPS)
        owners = np.zeros(groups * WIDTH, np.int64)
        # Copies, since arrays that came over the network are read-only: another type to numba.
        traits = Traits._make(np.array(t) if np.ndim(t) else t for t in self.traits)
        work = work_memory(groups, self.layout.rows)
        return address(self.source), work, owners, self.layout, traits
