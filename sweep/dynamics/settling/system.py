"""What a task needs of a model: its compiled routines and a few facts. It can be pickled."""

from dataclasses import dataclass, replace

import numpy as np

from kernels.codegen import generate
from kernels.methods import verner
from kernels.routines import Function, Stepper, Structure
from kernels.table import Flags, Floats
from sweep.dynamics.settling.options import Options
from sweep.model.compiled import Compiled
from sweep.model.model import Model
from sweep.model.totals import Totals
from sweep.numerics import spread
from sweep.numerics.rows import some


@dataclass(frozen=True)
class Dynamics:
    model: Model
    structure: Structure
    stepper: Stepper
    field: Function
    jacobian_rows: Function
    levels: Function  # of the events: each fires as its own rises
    switch_times: Function
    totals: Totals | None = None  # if given, each cell is judged on its own level set

    @classmethod
    def of(cls, compiled: Compiled, options: Options | None = None) -> "Dynamics":
        method: str = options.method if options else "rk4"
        if options and method in ("auto", "stiff"):  # which cells are stiff is in their table
            smooth = not compiled.structure.kinked and not compiled.structure.jumps_in_time
            method = verner.suited_to(options.tolerance) if smooth else "rk4"
        if compiled.structure.triggered:  # the others have no nodes to locate events by
            method = "rk4"
        return cls(
            compiled.model,
            compiled.structure,
            compiled.stepper(method),
            compiled.field,
            compiled.jacobian,
            compiled.function(generate.levels),
            compiled.function(generate.switch_times),
        )

    def suited_to(self, x: Floats, p: Floats) -> "Dynamics":
        """For these starts. Where a whole rate cancels, its noise must not pass for a slope."""
        if not self.field.cancels(x * spread.generic_point(self.n), p):
            return self
        return replace(self, field=self.field.clean, jacobian_rows=self.jacobian_rows.clean)

    def with_tangents(self, count: int) -> Stepper:
        """Generated only here, in a task, since most studies never need it."""
        return Compiled(self.model).stepper(tangents=count)

    @property
    def n(self) -> int:
        return self.field.n

    @property
    def wrap(self) -> Floats:
        return self.stepper.wrap

    @property
    def nonnegative(self) -> Flags:
        return self.stepper.nonnegative

    def jacobian(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        return self.jacobian_rows(t, x, p).reshape(-1, self.n, self.n)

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
        """Each cell's forcing period, or 0."""
        if self.model.forcing_period is None:
            return np.zeros(len(p))
        values = dict(zip(self.model.parameters, p.T, strict=True))
        return np.where(self.timed(p), self.model.evaluate(self.model.forcing_period, values), 0.0)
