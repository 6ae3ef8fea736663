"""What a kind of system supplies: a steady problem, and an evolution. Both can be pickled."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self

import numpy as np

from kernels.contractor import Contractor
from kernels.routines import Function, Structure
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.options import Options
from sweep.dynamics.verdict import B, Verdict
from sweep.model.model import Model
from sweep.model.pieces import Pieces
from sweep.model.totals import Totals
from sweep.numerics.rows import Rows

Detector = tuple[Callable[[B], Flags], Callable[[B], Iterable[Verdict[B]]]]
"""A cheap trigger that picks cells, and the test of those. Neither changes the batch."""


class Trigger(float):
    """A threshold that decides only when a test is tried: it may change a cost, never an answer.

    `python -m benchmarks triggers` scales each tenfold, so use it only within functions.
    """


@dataclass(frozen=True)
class Placed(Rows):
    """Where some equilibria lie among the pieces."""

    sides: Floats  # [point, switch]: 0 or 1; on a single jump, the weight of the field above it
    touches: Flags  # it lies on some switch, whether or not that matters there
    on: Flags  # [point, switch]: the jumps that hold it, or else the kinks that do matter
    held: Flags  # those are jumps
    rough: Flags  # it has no eigenvalues
    signs: Indices  # then: 1 if it is surely unstable, -1 if it is surely stable, and otherwise 0


@dataclass(frozen=True)
class SteadyProblem(ABC):
    """The equilibria are the zeros of ``residual``: f(x) for a flow, and f(x) - x for a map."""

    singular_eigenvalue: ClassVar[float]  # the one that makes the residual's Jacobian singular

    kind: Callable[[Model], "System"]  # to pose the same problem for a changed model
    model: Model
    structure: Structure  # of the residual
    residual: Function
    jacobian_rows: Function
    totals: Totals | None  # if given, each cell keeps to its own level set of them

    @abstractmethod
    def eigenvalues(self, jacobian: Floats, x: Floats, p: Floats) -> np.ndarray:
        """The spectrum at one equilibrium or at a stack, of any length, by falling `growth`.

        ``jacobian`` is the residual's, in any units of the variables. If it is not finite, NaN.
        """

    @abstractmethod
    def growth(self, eigenvalues: np.ndarray) -> Floats:
        """Positive for a mode that grows. An eigenvalue's error must change it by no more."""

    @abstractmethod
    def bifurcation(self, eigenvalue: complex) -> str:
        """What it is when this eigenvalue starts to grow; nothing for the singular one."""

    @functools.cached_property
    def pieces(self) -> Pieces:
        """A kind that has any supplies `sliding` and `placed` too."""
        return Pieces(self.model, ())

    def sliding(self, model: Model, weights: int = 1) -> "SteadyProblem":
        """The problem of rests on so many switches, for a model from `Pieces.on`."""
        raise NotImplementedError

    def placed(self, x: Floats, p: Floats, scale: Floats) -> Placed:
        """For equilibria. ``scale`` is a length over which the residual changes."""
        raise NotImplementedError

    @functools.cached_property
    def smooth(self) -> "SteadyProblem":
        """All the pieces. Their sides follow the parameters."""
        return self.kind(self.pieces.smooth).steady

    def on(self, *switches: int) -> "SteadyProblem":
        """The rests on switches, with the parameters of `smooth`. The weights follow the state."""
        if switches not in self._on:
            self._on[switches] = self.sliding(self.pieces.on(*switches), len(switches))
        return self._on[switches]

    @functools.cached_property
    def _on(self) -> dict[tuple[int, ...], "SteadyProblem"]:
        return {}

    def shown(self, eigenvalues: np.ndarray) -> np.ndarray:
        """As they are reported."""
        return eigenvalues

    @property
    def n(self) -> int:
        return self.residual.n

    @functools.cached_property
    def wrap(self) -> Floats:
        return np.array([variable.wrap or 0.0 for variable in self.model.variables])

    @functools.cached_property
    def nonnegative(self) -> Flags:
        return np.array([variable.nonnegative for variable in self.model.variables])

    def jacobian(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        return self.jacobian_rows(t, x, p).reshape(-1, self.n, self.n)

    def terms(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        """The size of the terms in each residual, before they cancel. Rounding is a share of it."""
        bound = self.residual.rounding(t, x, p)
        return np.where(np.isfinite(bound), bound, 0.0)

    def absent(self, x: Floats) -> Flags:
        """The variables whose being zero puts each point on a face."""
        return self.structure.invariant & (x == 0)

    def unfed(self, zero: Flags, t: Floats | float, x: Floats, p: Floats) -> Flags:
        """Those among ``zero`` that stay at zero together, while the others are at ``x``."""
        while (fed := zero & ~self.structure.invariant).any():
            if not (fed := fed & (self.residual(t, x * ~zero, p) != 0)).any():
                break
            zero = zero & ~fed
        return zero

    def suited_to(self, p: Floats) -> Self:
        """In each cell where a residual cancels everywhere, its noise must count as zero."""
        if not (gauge := replace(self.residual, gauge=None)).cancels(p).any():
            return self
        residual, rows = (replace(f, gauge=gauge) for f in (self.residual, self.jacobian_rows))
        return replace(self, residual=residual, jacobian_rows=rows)


@dataclass(frozen=True)
class Evolution(ABC, Generic[B]):
    """How cells move in time. Their state is a batch of the kind's own making."""

    detectors: ClassVar[Sequence[Detector[Any]]]  # any order gives the same verdicts

    steady: SteadyProblem
    options: Options

    @abstractmethod
    def start(self, x: Floats, p: Floats) -> B:
        """Cells at t = 0, with their `index` in this order."""

    @abstractmethod
    def advance(
        self, batch: B, steps: Floats | None = None, strobe: bool = False
    ) -> list[Verdict[B]]:
        """One more round, in place, of about ``steps``. Verdicts are on cells that cannot go on.

        With ``strobe``, a forced cell ends its round at phase zero.
        """

    @abstractmethod
    def unfinished(self, batch: B) -> Iterable[Verdict[B]]:
        """Verdicts on all these cells, which no detector has decided in their last round."""

    @abstractmethod
    def sample(self, cell: B, period: float) -> tuple[Floats, Floats]:
        """States all over the attractor that one cell is on, and the forcing's phase at each."""

    @abstractmethod
    def record(self, batch: B) -> Mapping[str, np.ndarray]:
        """The mean ``step`` and the ``error`` of each cell, and what it would take to resume it."""

    def using(self, **options: Any) -> Self:
        return replace(self, options=replace(self.options, **options))


class System(ABC):
    """A model as a system of some kind. It compiles what is asked of it."""

    @property
    @abstractmethod
    def steady(self) -> SteadyProblem: ...

    @abstractmethod
    def evolution(self, options: Options) -> Evolution[Any]: ...

    def contractor(self) -> Contractor | None:
        """For proofs about the residual's zeros. A kind without one has them only searched for."""
        return None

    @abstractmethod
    def derivatives(self, ranged: tuple[int, ...]) -> tuple[Function, Function]:
        """For continuation: the residual's `first_derivatives` and `second_derivatives`."""
