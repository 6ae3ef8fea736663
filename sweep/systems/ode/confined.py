"""The evolution of a model with confined variables: see `sweep.model.ends`.

The cells are followed and judged with their complements, and are shown without them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import Detector, Evolution
from sweep.dynamics.verdict import Verdict
from sweep.numerics.rows import Rows
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.complements import Complements
from sweep.systems.ode.evolution import Integration
from sweep.systems.ode.flow import Flow


@dataclass(frozen=True)
class Shown(Rows):
    """A batch without its complements. What is not by variable is the whole batch's own."""

    whole: FlowBatch
    complements: Complements

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.whole, name)
        by_variable = name in ("running_max", "relative", "dying")
        return value[:, : self.complements.n] if by_variable else value

    @property
    def x(self) -> Floats:
        return self.complements.removed(self.whole.x, self.whole.p)

    def verdict(self, found: Verdict[FlowBatch]) -> "Verdict[Shown]":
        complements, p = self.complements, found.batch.p
        facts: dict[str, Any] = vars(found) | {"batch": Shown(found.batch, complements)}
        facts |= {name: facts[name][:, : complements.n] for name in ("extinct", "escaped")}
        facts["minimum"], facts["maximum"] = complements.ranges(found.minimum, found.maximum, p)
        for name in ("mean", "saddles"):
            facts[name] = None if facts[name] is None else complements.removed(facts[name], p)
        return Verdict(**facts)


def _showing(detector: Detector[FlowBatch]) -> Detector[Any]:
    trigger, test = detector
    return lambda batch: trigger(batch.whole), lambda batch: map(batch.verdict, test(batch.whole))


@dataclass(frozen=True)
class Confined(Evolution[Any]):
    """It has the methods of `Integration`. ``steady`` is of the model itself."""

    detectors = tuple(map(_showing, Integration.detectors))

    steady: Flow
    flow: Flow  # with the complements
    complements: Complements

    @property
    def whole(self) -> Integration:
        return Integration(self.flow, self.options)

    def start(self, x: Floats, p: Floats) -> Shown:
        return Shown(self.whole.start(self.complements.added(x, p), p), self.complements)

    def advance(
        self, batch: Shown, steps: Floats | None = None, strobe: bool = False
    ) -> list[Verdict[Any]]:
        return [batch.verdict(found) for found in self.whole.advance(batch.whole, steps, strobe)]

    def unfinished(self, batch: Shown) -> list[Verdict[Any]]:
        return [batch.verdict(found) for found in self.whole.unfinished(batch.whole)]

    def sample(self, cell: Shown, period: float) -> tuple[Floats, Floats]:
        points, phases = self.whole.sample(cell.whole, period)
        return self.complements.removed(points[None], cell.p)[0], phases

    def record(self, batch: Shown) -> dict[str, np.ndarray]:
        return self.whole.record(batch.whole)

    def completed(self, results: Mapping[str, np.ndarray], p: Floats) -> dict[str, np.ndarray]:
        """The results of `settle` with the complements, as far as their digits tell those."""
        names = [name for name in ("final", "mean", "minimum", "maximum") if name in results]
        found = {name: self.complements.added(results[name], p) for name in names}
        found["minimum"], found["maximum"] = np.sort([found["minimum"], found["maximum"]], axis=0)
        return {**results, **found}

    def resume(self, results: Mapping[str, np.ndarray], p: Floats) -> Shown:
        return Shown(self.whole.resume(self.completed(results, p), p), self.complements)

    def restart(self, results: Mapping[str, np.ndarray], p: Floats, going: Flags) -> Floats:
        return self.complements.removed(self.whole.restart(self.completed(results, p), p, going), p)

    def exponents(self, results: Mapping[str, np.ndarray], p: Floats) -> Floats:
        """Each complement adds a zero."""
        found = self.whole.exponents(self.completed(results, p), p)
        kept = np.abs(found).argsort(axis=1)[:, len(self.complements.ends) :]
        return np.take_along_axis(found, np.sort(kept, axis=1), axis=1)

    def time_series(self, x: Floats, p: Floats, points: int) -> tuple[Floats, Indices]:
        states, ending = self.whole.time_series(self.complements.added(x, p), p, points)
        return self.complements.removed(states, p), ending

    def readable_duration(self, x: Floats, p: Floats) -> float:
        return self.whole.readable_duration(self.complements.added(x, p), p)

    def excursions(self, x: Floats, p: Floats) -> tuple[Floats, Floats]:
        peaks, ends = self.whole.excursions(self.complements.added(x, p), p)
        return peaks[:, : self.complements.n], ends[:, : self.complements.n]
