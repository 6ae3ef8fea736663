"""How Python solves the equations of a curve of equilibria. See `kernels.methods.steady`."""

import numpy as np

from kernels.methods import steady
from kernels.routines import run_driver
from kernels.table import WIDTH, Flags, Floats


class Corrector:
    """It holds addresses and memory, so it stays in the task that made it."""

    def __init__(self, equations: steady.Equations, rows: int) -> None:
        self._equations, self._work = equations, np.zeros((rows, WIDTH))

    def measuring(self, rate: float, across: Floats) -> "Corrector":
        """For a Hopf curve."""
        equations = self._equations._replace(rate=rate, across=np.array(across))
        return Corrector(equations, len(self._work))

    def linearised(self, u: Floats) -> tuple[Floats, Floats]:
        """The equations' values, and their derivatives."""
        matrix = self._run(u, np.zeros(0), np.zeros(0, bool), 0.0)[3][: len(u) - 1]
        return matrix[:, len(u)], matrix[:, : len(u)]

    def corrected(
        self, u: Floats, normal: Floats, held: Flags, tolerance: float
    ) -> tuple[Floats, Floats, int] | None:
        """The point on the curve, a tangent of any length, and how many steps it took."""
        u, tangent, outcome, *_ = self._run(u, normal, held, tolerance)
        return (u, tangent, int(outcome[0])) if outcome[0] else None

    def _run(self, u: Floats, normal: Floats, held: Flags, tolerance: float) -> tuple[Floats, ...]:
        count, n = len(u), len(self._equations.across)
        matrix = np.empty((count + n, -(-(count + 2) // WIDTH) * WIDTH))
        room = u.copy(), np.empty(count), np.zeros(1), matrix, self._work
        run_driver(steady.correct, self._equations, (normal, held, tolerance), room)
        return room
