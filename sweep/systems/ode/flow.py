"""An ODE's compiled routines: its vector field, and what it takes to step along it."""

from dataclasses import dataclass

import numpy as np

from kernels.routines import Function, Stepper
from kernels.table import Flags, Floats
from sweep.dynamics.system import SteadyProblem
from sweep.numerics import linear
from sweep.numerics.rows import some
from sweep.systems.ode.borders import Border
from sweep.systems.ode.complements import Complements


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


@dataclass(frozen=True)
class Flow(VectorField):
    stepper: Stepper
    event_functions: Function  # each event fires as its own rises
    switch_times: Function
    borders: tuple[Border, ...] = ()
    complements: Complements | None = None  # if its last variables are such

    def timed(self, p: Floats) -> Flags:
        """Whether each cell depends on t for ever. A forcing of amplitude zero does not."""
        return self.structure.timed & ~some((p == 0) & self.structure.silencers)

    def last_switch(self, p: Floats) -> Floats:
        """The time of the last switch or event that comes only once; -1 if there is none."""
        if not self.switch_times.results:
            return np.full(len(p), -1.0)
        times = self.switch_times(0.0, np.zeros((len(p), self.n)), p)
        return np.asarray(np.where(np.isfinite(times), times, -1.0).max(axis=1) * (1 + 1e-8))

    def forcing_period(self, p: Floats) -> Floats:
        """Each cell's, whatever the amplitude; 0 if the model has none."""
        if self.model.forcing_period is None:
            return np.zeros(len(p))
        values = dict(zip(self.model.parameters, p.T, strict=True))
        return np.zeros(len(p)) + self.model.evaluate(self.model.forcing_period, values)
