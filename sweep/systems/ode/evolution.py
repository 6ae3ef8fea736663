"""The evolution of an ODE: its verbs, and its detectors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.system import Detector, Evolution
from sweep.dynamics.verdict import Verdict
from sweep.numerics.rows import some
from sweep.systems.ode import lyapunov_exponents, series, trials
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import (
    centre_manifold,
    chaos,
    cycle,
    endings,
    extinction,
    heteroclinic,
    power_laws,
    rest,
    spiral,
)
from sweep.systems.ode.flow import Flow

_CYCLE_POINTS = 2048  # or one for each few steps, if that is more
_STRANGE_POINTS = 16_384
_STRANGE_STEPS = 300_000
_FORCED_PERIODS = 4096  # a forced strange attractor gets one point from each


def _minding_events(detector: Detector[FlowBatch]) -> Detector[FlowBatch]:
    """No verdict holds while a switch is to come, or if an event lies between it and the cell."""
    trigger, test = detector

    def minding(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
        for verdict in test(batch):
            if batch.flow.structure.triggered:
                part = batch[batch.index.searchsorted(verdict.batch.index)]
                there = np.where(verdict.maximum == verdict.minimum, verdict.maximum, part.x)
                now, then = (part.flow.event_functions(part.t, x, part.p) for x in (part.x, there))
                verdict = verdict[~some(then > now)]  # noqa: PLW2901
            yield verdict

    def due(batch: FlowBatch) -> Flags:
        # Without a forcing, a rest can be proved to last while a dose is still fading.
        early = (batch.t > batch.last_switch) & (batch.forcing == 0)
        return trigger(batch) & (early | ~batch.waiting)

    return due, minding


def _each_minding(*detectors: Detector[FlowBatch]) -> tuple[Detector[FlowBatch], ...]:
    return tuple(map(_minding_events, detectors))


# Any order gives the same verdicts. This one is the cheapest.
_RESTS = rest.AT_REST, extinction.AT_SINGULARITY, centre_manifold.SLOW_MANIFOLD
_CYCLES = spiral.SPIRAL, cycle.CYCLE
RESTS_AND_CYCLES = _each_minding(*_RESTS, *_CYCLES)


@dataclass(frozen=True)
class Integration(Evolution[FlowBatch]):
    detectors = _each_minding(
        *_RESTS, heteroclinic.LOOP, *_CYCLES, chaos.CHAOS_OR_TORUS, power_laws.POWER_LAWS
    )

    steady: Flow

    def start(self, x: Floats, p: Floats) -> FlowBatch:
        return FlowBatch.starting(self.steady, self.options, x, p)

    def advance(
        self, batch: FlowBatch, steps: Floats | None = None, strobe: bool = False
    ) -> list[Verdict[FlowBatch]]:
        balanced = np.zeros(len(batch), bool)
        if self.options.stop_early:
            balanced = rest.starts_on_saddle(batch)
            batch.watch_for_saddles()
        batch.run_round(steps=steps)
        if strobe:
            batch.to_phase_zero(batch.status == Status.SPENT)
        verdicts = endings.broken(batch)
        if not balanced.any():
            return verdicts
        others = [verdict[~balanced[verdict.among(batch)]] for verdict in verdicts]
        return [*filter(len, others), rest.kept_at_start(batch, balanced)]

    def unfinished(self, batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
        return endings.unfinished(batch)

    def sample(self, cell: FlowBatch, period: float) -> tuple[Floats, Floats]:
        pace, forcing = cell.mean_step[0], cell.forcing[0]
        cell.to_phase_zero(np.ones(1, bool))  # so that some of the points have that phase
        duration, count = _STRANGE_STEPS * pace, _STRANGE_POINTS
        if np.isfinite(period):
            duration, count = period, int(np.clip(8 * period / pace, _CYCLE_POINTS, count))
        elif forcing:
            duration, count = forcing * _FORCED_PERIODS, _FORCED_PERIODS
        loops = round(duration / forcing) if forcing else 1
        count = -(-count // loops) * loops
        points = series.onward(cell, np.array([duration]), count + 1)[0]
        phases = np.arange(count + 1) * loops % count / count * bool(forcing)
        return points - self.steady.model.whole_turns(points), phases

    def record(self, batch: FlowBatch) -> dict[str, np.ndarray]:
        step = batch.worth * batch.t / batch.table[:, table.TAKEN]
        return {
            "step": np.minimum(step, batch.table[:, table.MAX_STEP]),
            "error": batch.table[:, table.ERROR] * self.options.tolerance,
            **{name: getattr(batch, name) for name in ("coordinates", "signs", "stiff")},
        }

    # Beyond the interface: what only some analyses ask for.

    def resume(self, results: Mapping[str, np.ndarray], p: Floats) -> FlowBatch:
        """The cells as `settle` left them. Without its coordinates, they go on from ``final``."""
        batch = self.start(results["final"], p)
        batch.take_up(results)
        return batch

    def restart(self, results: Mapping[str, np.ndarray], p: Floats, going: Flags) -> Floats:
        """Starts at t = 0 that continue the cells. Those ``going`` first run to phase zero."""
        batch = self.resume(results, p)
        batch.to_phase_zero(going)
        return batch.x

    def exponents(self, results: Mapping[str, np.ndarray], p: Floats) -> Floats:
        return lyapunov_exponents.spectrum(self.resume(results, p), results)

    def time_series(self, x: Floats, p: Floats, points: int) -> tuple[Floats, Indices]:
        """The states from 0 to ``t_end``, [cell, sample, variable], and how each series ended."""
        states, ending = series.from_start(self.start(x, p), points)
        return states - self.steady.model.whole_turns(states), ending

    def readable_duration(self, x: Floats, p: Floats) -> float:
        return trials.readable_duration(self.steady, x, p)

    def excursions(self, x: Floats, p: Floats) -> tuple[Floats, Floats]:
        return trials.excursions(self.steady, x, p)
