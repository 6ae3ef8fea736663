"""What the kernel keeps of each cell over a stretch of time."""

from dataclasses import dataclass, replace

import numpy as np

from kernels.table import Flags, Floats
from sweep.numerics.rows import Rows


@dataclass
class Window(Rows):
    """The reductions of each variable, and the time and the steps that they cover."""

    low: Floats
    high: Floats
    area: Floats
    duration: Floats
    steps: Floats
    half_oscillations: Floats  # how often the busiest variable crossed its range

    @classmethod
    def at(cls, x: Floats) -> "Window":
        return cls(x.copy(), x.copy(), np.zeros_like(x), *np.zeros((3, len(x))))

    @property
    def peak(self) -> Floats:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def extent(self) -> Floats:
        return self.high - self.low

    @property
    def mean(self) -> Floats:
        """Within the range, which a coarse integral of a constant could leave by rounding."""
        return np.clip(self.area / self.duration[:, None], self.low, self.high)

    @property
    def mean_step(self) -> Floats:
        return self.duration / self.steps

    def summary(self, present: Flags | bool) -> dict[str, Floats]:
        """For a verdict, with zeros for the other variables."""
        facts = {"minimum": self.low, "maximum": self.high, "mean": self.mean}
        return {name: np.where(present, values, 0.0) for name, values in facts.items()}

    def shifted(self, by: Floats) -> "Window":
        area = self.area + by * self.duration[:, None]
        return replace(self, low=self.low + by, high=self.high + by, area=area)

    def joined(self, other: "Window", where: Flags | None = None) -> "Window":
        """This window, lengthened by ``other`` in the chosen cells, or in all."""
        both = Window(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.area + other.area,
            self.duration + other.duration,
            self.steps + other.steps,
            self.half_oscillations + other.half_oscillations,
        )
        if where is None:
            return both
        pairs = zip(vars(both).values(), vars(self).values(), strict=True)
        return Window(*(np.where(where, a.T, b.T).T for a, b in pairs))
