"""An ODE's compiled routines: its vector field, and what it takes to step along it."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from kernels.routines import Function, Stepper
from kernels.table import Flags, Floats
from sweep.dynamics.system import Placed, SteadyProblem
from sweep.model.model import Model
from sweep.model.periods import is_unforced, least_in_each
from sweep.model.pieces import Pieces
from sweep.numerics import linear
from sweep.numerics.rows import largest, some
from sweep.systems.ode import touching
from sweep.systems.ode.borders import Border
from sweep.systems.ode.complements import Complements
from sweep.systems.ode.fading import Fading


@dataclass(frozen=True)
class VectorField(SteadyProblem):
    singular_eigenvalue = 0.0

    @property
    def field(self) -> Function:
        return self.residual

    def eigenvalues(self, jacobian: Floats, x: Floats, p: Floats) -> np.ndarray:
        return -np.sort(-linear.eigenvalues(jacobian))

    def growth(self, eigenvalues: np.ndarray) -> Floats:
        return eigenvalues.real

    def bifurcation(self, eigenvalue: complex) -> str:
        return "hopf" if eigenvalue.imag else ""

    @functools.cached_property
    def pieces(self) -> Pieces:
        return Pieces.of(self.model) if self.structure.kinked else Pieces(self.model, ())

    def sliding(self, model: Model, weights: int = 1) -> "SlidingField":
        own = self.kind(model).steady
        populations = own.structure.relative & (np.arange(own.n) < own.n - weights)
        structure = replace(own.structure, relative=populations)
        routines = own.residual, own.jacobian_rows
        return SlidingField(self.kind, model, structure, *routines, None, weights)

    def placed(self, x: Floats, p: Floats, scale: Floats) -> Placed:
        return touching.Points(self, np.zeros(len(x)), x, p, scale).placed()


@dataclass(frozen=True)
class SlidingField(VectorField):
    """Filippov's rests. Its last variables are weights, and its last equations are gaps."""

    weights: int

    @functools.cached_property
    def pieces(self) -> Pieces:
        return Pieces(self.model, ())

    @np.errstate(all="ignore")
    def eigenvalues(self, jacobian: Floats, x: Floats, p: Floats) -> np.ndarray:
        """Those of the sliding flow, and a larger one that is negative if the switch attracts.

        NaN if both fields are tangent to it; and where switches meet, since no rule is unique.
        """
        n, rows = self.n - self.weights, jacobian.reshape(-1, self.n, self.n)
        own, jump, normal = rows[:, :n, :n], rows[:, :n, n:][:, :, :1], rows[:, n:, :n][:, :1]
        pull = normal @ jump if self.weights == 1 else np.nan
        across = jump @ normal / pull  # it projects along the jump, onto the normal's level
        along = own - across @ own
        # Twice the others, so that `shown` can tell it from them.
        size = 2 * largest(np.abs(np.hstack([linear.eigenvalues(m) for m in (own, along)])))
        size = np.where(size == 0, 1.0, size)[:, None, None]
        values = super().eigenvalues(along + np.sign(pull) * size * across, x, p)
        return values.reshape(*jacobian.shape[:-2], n)

    def shown(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The switch is reached, or left, in a finite time."""
        size = np.abs(eigenvalues)
        across = size == size.max(axis=-1, keepdims=True)
        return np.where(across, np.copysign(np.inf, eigenvalues.real), eigenvalues)


@dataclass(frozen=True)
class Flow(VectorField):
    stepper: Stepper
    event_functions: Function  # each event fires as its own rises
    switch_times: Function
    borders: tuple[Border, ...] = ()
    complements: Complements | None = None  # if its last variables are such
    fading: Fading | None = None

    def timed(self, p: Floats) -> Flags:
        """Whether each cell depends on t for ever. A forcing of amplitude zero does not."""
        if (timed := self._uses_time(p)).any():
            timed &= np.logical_not(is_unforced(self.model.in_the_long_run, self._by_name(p)))
        return timed

    def _by_name(self, p: Floats) -> dict[str, Floats]:
        return dict(zip(self.model.parameters, p.T, strict=True))

    def _uses_time(self, p: Floats) -> Flags:
        return self.structure.timed & ~some((p == 0) & self.structure.silencers)

    def faded(self, p: Floats) -> Floats:
        """The time by which all doses and ramps have died away; -1 if there are none."""
        if self.fading is None or not self.structure.timed:
            return np.full(len(p), -1.0)
        return np.where(self._uses_time(p), self.fading.end(p), -1.0)

    def last_switch(self, p: Floats) -> Floats:
        """The time of the last switch or event that comes only once; -1 if there is none."""
        if not self.switch_times.results:
            return np.full(len(p), -1.0)
        times = self.switch_times(0.0, np.zeros((len(p), self.n)), p)
        return np.asarray(np.where(np.isfinite(times), times, -1.0).max(axis=1) * (1 + 1e-8))

    def forcing_period(self, p: Floats) -> Floats:
        """Each cell's; 0 if it has none."""
        model, values = self.model, self._by_name(p)
        if model.own_periods:
            return np.zeros(len(p)) + least_in_each(model.in_the_long_run, values)
        return np.zeros(len(p)) + model.evaluate(model.forcing_period or 0.0, values)
