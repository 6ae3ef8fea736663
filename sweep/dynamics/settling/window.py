"""What the kernel keeps of each cell over a stretch of time."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices


@dataclass
class Window:
    """The reductions of each variable, and the time and the steps that they cover."""

    low: Floats
    high: Floats
    area: Floats
    duration: Floats
    steps: Floats
    swings: Floats  # how often the busiest variable crossed its range: two for each oscillation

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

    def take(self, cells: Indices, axis: int) -> "Window":
        return Window(*(part.take(cells, axis) for part in vars(self).values()))

    def shifted(self, by: Floats) -> "Window":
        area = self.area + by * self.duration[:, None]
        return Window(self.low + by, self.high + by, area, self.duration, self.steps, self.swings)

    def joined(self, other: "Window", where: Flags | None = None) -> "Window":
        """This window, lengthened by ``other`` in the chosen cells, or in all."""
        both = Window(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.area + other.area,
            self.duration + other.duration,
            self.steps + other.steps,
            self.swings + other.swings,
        )
        if where is None:
            return both
        pairs = zip(vars(both).values(), vars(self).values(), strict=True)
        return Window(*(np.where(where, a.T, b.T).T for a, b in pairs))
