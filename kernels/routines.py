"""Compiled code as Python sees it.

`Function` and `Stepper` hold only source text and sizes, so they can be sent to a worker, which
compiles them for its own processor on first use.
"""

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kernels.cancel import checkpoint
from kernels.codegen import jit, native
from kernels.methods import multistart, newton
from kernels.methods.pointwise import evaluate, evaluate_scaled
from kernels.observers.events import Events, record_events
from kernels.observers.outputs import Tally, reduce_outputs
from kernels.observers.returns import follow_laps
from kernels.observers.sampling import Samples, take_samples
from kernels.simd.rounding import NOISE
from kernels.table import (
    BURST,
    OPENING,
    PACE,
    SHARED_LATCHES,
    SLACK,
    STATUS,
    STIFF,
    TIME,
    WIDTH,
    EventTraits,
    Flags,
    Floats,
    Indices,
    Layout,
    Machine,
    Status,
    Traits,
    work_memory,
)

_RUNNING = float(Status.RUNNING)  # numpy is slow to convert the enum
_MAX_GROUPS = 8  # enough independent packs to hide the latency of a division
_CACHE_BYTES = 96 * 1024  # larger models get fewer, so that a block stays near the processor
_FIRST_WORK = 2**20  # rows times bursts in a driver's first call
_CALL_SECONDS = 0.1  # later ones grow to this: how long an interrupt may have to wait

_drivers: dict[Callable[..., None], Callable[..., None]] = {}


def run_driver(driver: Callable[..., None], *arguments: Any) -> None:
    """Call a model-independent function of three arguments, compiled, without the GIL."""
    (_drivers.get(driver) or compiled_driver(driver, arguments))(*arguments)


def compiled_driver(driver: Callable[..., None], arguments: tuple[Any, ...]) -> Any:
    return _drivers.setdefault(driver, jit.compiled(driver, arguments))


@dataclass(frozen=True)
class Structure:
    """What the form of the equations says. Arrays have an entry for each variable."""

    invariant: Flags  # once zero, it stays zero
    relative: Flags  # a population: known to full relative accuracy, however small
    singular: Flags  # in a denominator that vanishes with it
    held: Flags  # only events change it
    discrete: Flags  # and only to values that do not depend on the state
    timed: bool  # t matters even after the switches that come once
    kinked: bool  # they use abs, min, max, or something that jumps
    jumps_in_state: bool  # as sign(x) does, or an event with a condition on both t and x
    unlocated: bool  # tangent vectors miss some such jump, as that of floor(x)
    squeezes: bool  # events or jumps may change volumes, which the divergence does not show
    jumps_in_time: bool
    keeps_switching: bool  # in time, as mod(t, 1) does
    triggered: bool  # some event has a condition on the state
    silencers: Flags  # for each parameter: when it is zero, the equations do not use t


@dataclass(frozen=True)
class Function:
    """Expressions in time, state and parameters."""

    source: str
    n: int
    parameters: int
    results: int
    arithmetic: str = "plain"
    gauge: "Function | None" = None  # in a cell where that `cancels`, mere rounding counts as 0

    @property
    def address(self) -> int:
        recipe = self.source, self.arithmetic, self.n, self.parameters, self.results
        return native.loaded(native.pointwise, ("function",), *recipe)[1]

    def __call__(self, t: Floats | float, x: Floats, p: Floats, *more: Floats) -> Floats:
        """The results, [point, result], at the points ``x``; ``t`` and ``p`` broadcast."""
        if self.gauge and self.arithmetic == "plain":
            t, p = t + np.zeros(len(x)), p + np.zeros((len(x), 1))
            results = np.empty((len(x), self.results))
            for cells, function in self.by_cell(p):
                results[cells] = function(t[cells], x[cells], p[cells])
            return results
        inputs = np.zeros((len(x), 1 + self.n + self.parameters))
        inputs[:, 0], inputs[:, 1 : 1 + self.n] = t, x
        inputs[:, 1 + self.n : 1 + self.n + p.shape[-1]] = p
        inputs = np.hstack([inputs, *more]) if more else inputs
        outputs = np.empty((len(x), self.results))
        work = np.zeros((1, inputs.shape[1] + self.results, WIDTH))
        run_driver(evaluate, (self.address, work), inputs, outputs)
        return outputs

    def rounding(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        """A bound on each result's rounding error, in units of the machine's epsilon."""
        return replace(self, arithmetic="rounding")(t, x, p)

    def enclosure(
        self, first: Floats | float, last: Floats | float, low: Floats, high: Floats, p: Floats
    ) -> tuple[Floats, Floats]:
        """Rigorous bounds on each result, for all times and states between these ends.

        Ends may be infinite. A result that has no value anywhere there gets (inf, -inf).
        """
        both = replace(self, arithmetic="interval", results=2 * self.results)
        bounds = both(first, low, p, np.column_stack([last + np.zeros(len(low)), high]))
        return bounds[:, 0::2], bounds[:, 1::2]

    def cancels(self, p: Floats) -> Flags:
        """The cells in which some result is only rounding, at states that are in no way special.

        It is then zero everywhere, as a rate p w / W - p is where selection is neutral. A single
        state might lie beside a root.
        """
        plain, noise = replace(self, gauge=None), np.ones((len(p), self.results), bool)
        for state in np.sin(np.arange(1, 2 * self.n + 1)).reshape(2, -1) ** 2:
            x = np.tile(state, (len(p), 1))
            bound = plain.rounding(0.0, x, p)
            noise &= (np.abs(plain(0.0, x, p)) < NOISE * bound) & np.isfinite(bound)
            if not noise.any():
                break
        return np.asarray(noise.any(axis=1))

    def by_cell(self, p: Floats) -> Iterator[tuple[Indices, "Function"]]:
        """The cells that take each arithmetic. The clean one costs a few times as much."""
        noisy = self.gauge.cancels(p) if self.gauge else np.zeros(len(p), bool)
        yield np.flatnonzero(~noisy), replace(self, gauge=None)
        if noisy.any():
            yield np.flatnonzero(noisy), replace(self, gauge=None, arithmetic="clean")

    def in_logarithms(self, t: Floats | float, z: Floats, p: Floats, signs: Floats) -> Floats:
        """For a field: the rates of coordinates that are log |x| wherever ``signs`` is not 0."""
        return replace(self, arithmetic="wide")(t, z, p, signs)


class Scaled:
    """A function of `kernels.codegen.generate.first_derivatives`, in scaled coordinates.

    They are the ``present`` variables; logarithms where ``signs`` is not 0. ``free`` picks among
    the ``ranged`` parameters, and ``units`` has the variables' and then those of the free.
    """

    def __init__(
        self,
        function: Function,
        ranged: int,
        free: Indices,
        units: Floats,
        present: Flags,
        signs: Floats,
    ) -> None:
        n, own = function.n, np.flatnonzero(present)
        order, columns = np.append(own, np.flatnonzero(~present)), np.append(own, n + free)
        self._function, self._rows = function, 1 + n + function.parameters + function.results
        self._facts = order, columns, np.append(units[own], units[n:]), 1.0 * signs, n + ranged
        self._sizes = len(own), len(columns), function.results - n * (n + ranged) - len(own)

    def __call__(self, points: Floats, p: Floats) -> tuple[Floats, Floats, Floats]:
        """The rates; their derivatives; the growth of each absent variable, and then the kinks."""
        count, (m, width, others) = len(points), self._sizes
        found = np.empty((count, m)), np.empty((count, m, width)), np.empty((count, others))
        machine = self._function.address, np.zeros((self._rows, WIDTH)), *self._facts
        run_driver(evaluate_scaled, machine, (np.array(points, order="C"), p), found)
        return found


def find_roots(
    field: Function,
    jacobian: Function,
    search: multistart.Search,
    of_start: float,
    invariant: Flags,
) -> tuple[Indices, Floats, Indices]:
    """Each root's cell, state and hits. `newton.Rows` explains the last two arguments."""
    count, n, room = len(search.parameters), field.n, search.starts.shape[1]
    parameters = np.zeros((count, field.parameters))
    parameters[:, : search.parameters.shape[1]] = search.parameters
    search = multistart.Search(parameters, *(np.array(part, order="C") for part in search[1:]))
    counts, hits = np.zeros(count, np.intp), np.empty((room, count), np.intp)
    roots = multistart.Roots(counts, np.empty((room, count, n)), np.empty((room, count)), hits)
    if count:
        rows, prepare, step = native.loaded(native.newton_step, ("prepare", "step"), n)
        rows += 1 + n + field.parameters
        blank = newton.blank(
            search.low, search.high, search.floor, of_start, invariant, search.wrap
        )
        stages = np.array([field.address, prepare, jacobian.address, step])
        machine = stages, work_memory(_groups(rows), rows), newton.rows(n), blank
        run_driver(multistart.find_roots, machine, search, roots)
    cell, root = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    return cell, roots.state[root, cell], hits[root, cell]


def _groups(rows: int) -> int:
    return min(max(_CACHE_BYTES // (8 * WIDTH * rows), 1), _MAX_GROUPS)


class Latched(NamedTuple):
    """How cells stand towards their switches: see `kernels.codegen.jumps`."""

    rates: Floats  # by Filippov's rule
    latches: Floats

    @property
    def modes(self) -> Floats:
        """[cell, kind, switch]: whether it is above it, slides along it, or leaves it unlatched."""
        count = (self.latches.shape[1] - SHARED_LATCHES) // 4
        return self.latches[:, SHARED_LATCHES:].reshape(-1, 4, count)[:, :3]

    @property
    def slides(self) -> Flags:
        return self.modes[:, 1] > 0

    @property
    def swing(self) -> Floats:
        return self.latches[:, SHARED_LATCHES - 1]


@dataclass(frozen=True)
class Stepper:
    """A model's field, for ``method`` and for the stiff one. Tables are changed in place."""

    source: str
    method: str
    constants: Function
    layout: Layout
    relative: Flags  # for each variable of the model; tangent vectors follow those
    nonnegative: Flags
    wrap: Floats
    events: tuple[EventTraits, ...]
    totals: tuple[Any, ...]  # as in `Traits`
    complements: int

    @property
    def switched(self) -> bool:
        return bool(self.layout.latches or self.events)

    @property
    def worth(self) -> int:
        """What one step of ``method`` counts for in a table."""
        return int(getattr(native.method_of(self.method), "WORTH", 1))

    @property
    def order(self) -> int:
        return int(native.method_of(self.method).ORDER)

    def table(self, x: Floats, p: Floats) -> Floats:
        """A line for each cell, with its state and constants set and nothing else yet."""
        at = self.layout
        cells = np.zeros((len(x), at.state + at.n))
        cells[:, at.constants :][:, : self.constants.results] = self.constants(0.0, x, p)
        cells[:, at.state :] = x
        if self.switched:
            cells[:, [PACE, SLACK]] = 1.0
        return cells

    def latched(self, cells: Floats) -> Latched:
        """For a model with switches in the state."""
        at, deep = self.layout, cells[:, self.layout.sign : self.layout.constants].any(axis=1)
        rows = np.empty((len(cells), at.switching + at.modes - cells.shape[1]))
        kinds = deep + 2 * (cells[:, STIFF] != 0)  # any machine would do, but these are compiled
        for kind in np.unique(kinds).tolist():
            machine = self._machine("rosenbrock" if kind > 1 else "rk4", bool(kind % 2), 0)
            given, found = np.array(cells[kinds == kind], order="C"), rows[kinds == kind]
            given[:, OPENING] = 0.0
            run_driver(evaluate, (machine.routines.begin, machine.work), given, found)
            rows[kinds == kind] = found
        return Latched(rows[:, : at.n], rows[:, -at.modes :])

    def advance(self, cells: Floats) -> None:
        self._run(follow_laps, self.method, cells, np.zeros((0, 0)))

    # Observers interpolate, which the long steps of high orders do not allow.

    def follow_laps(self, cells: Floats, laps: Floats) -> None:
        self._run(follow_laps, "rk4", cells, laps)

    def take_samples(self, cells: Floats, samples: Samples) -> None:
        self._run(take_samples, "rk4", cells, samples)

    def record_events(self, cells: Floats, events: Events) -> None:
        self._run(record_events, "rk4", cells, events)

    def reduce_outputs(self, cells: Floats, tally: Tally, outputs: Function) -> None:
        work = work_memory(BURST + 1, 1 + outputs.n + outputs.parameters + outputs.results)
        self._run(reduce_outputs, "rk4", cells, (tally, outputs.address, work))

    def _run(self, driver: Callable[..., None], method: str, cells: Floats, observer: Any) -> None:
        """Give each cell to the machine that suits it, until none is running."""
        cells[:, STATUS] = _RUNNING
        signs, work = cells[:, self.layout.sign : self.layout.constants], _FIRST_WORK
        while len(running := np.flatnonzero(cells[:, STATUS] == _RUNNING)):
            cell = running[0]
            checkpoint(functools.partial(_progress, len(running), cells[cell, TIME]))
            deep, stiff = bool(signs[cell].any()), bool(cells[cell, STIFF])
            machine = self._machine(
                "rosenbrock" if stiff else "rk4" if deep else method, deep, work
            )
            began = time.perf_counter()
            run_driver(driver, machine, cells, observer)
            work *= 2 if time.perf_counter() - began < _CALL_SECONDS else 1

    def _machine(self, method: str, deep: bool, work: int) -> Machine:
        facts = (tuple(part.tolist()) for part in (self.relative, self.nonnegative, self.wrap))
        rest = self.events, self.totals, self.complements
        traits = Traits(method, deep, *facts, *rest)  # type: ignore[call-arg, arg-type]
        at, routines = native.routines(self.source, self.layout, traits)
        groups = _groups(at.rows)
        return Machine(
            routines,
            work_memory(groups, at.rows),
            np.zeros(groups * WIDTH, np.int64),
            at,
            np.array(self.relative),  # one from the network is read-only: another type to numba
            0 if self.switched else native.method_of(method).STEPS,
            deep,
            method == "rosenbrock",
            max(work // at.rows, 1),
        )


def _progress(running: int, t: float) -> str:
    return f"{running:,} running, one at t = {t:.3g}" if running > 1 else f"t = {t:.3g}"
