"""An ODE as a kind of system: it compiles the steady problem and the evolution."""

import functools

from kernels.codegen import generate
from kernels.contractor import Contractor
from kernels.methods import verner
from kernels.routines import Function
from sweep.dynamics.options import Options
from sweep.dynamics.system import System
from sweep.model.compiled import Compiled
from sweep.model.contracting import contractor
from sweep.model.model import Model
from sweep.model.totals import Totals
from sweep.systems.ode.evolution import Integration
from sweep.systems.ode.flow import Flow, VectorField
from sweep.systems.ode.outputs import Outputs


class Ode(System):
    def __init__(self, model: Model, totals: Totals | None = None) -> None:
        self._totals = totals
        if totals:
            self.compiled = Compiled(totals.held_on_simplices(model), list(totals.terms.values()))
        else:
            self.compiled = Compiled(model)

    @functools.cached_property
    def steady(self) -> VectorField:
        own = self.compiled
        return VectorField(Ode, own.model, own.structure, own.field, own.jacobian, self._totals)

    def evolution(self, options: Options, dense: bool = False) -> Integration:
        """``dense`` asks for a method whose steps are short enough to interpolate."""
        compiled, structure, method = self.compiled, self.compiled.structure, str(options.method)
        if method in ("auto", "stiff"):  # which cells are stiff is in their table
            smooth = not structure.kinked and not structure.jumps_in_time
            method = verner.suited_to(options.tolerance) if smooth else "rk4"
        method = "dop853.PAIR" if method == "dop853" else method
        # Only RK4 has the nodes that events are located by.
        stepper = compiled.stepper("rk4" if dense or structure.triggered else method)
        events = compiled.function(generate.levels), compiled.function(generate.switch_times)
        own = Ode, compiled.model, structure, compiled.field, compiled.jacobian, self._totals
        return Integration(Flow(*own, stepper, *events), options)

    def outputs(self) -> Outputs:
        return Outputs.of(self.compiled)

    def contractor(self) -> Contractor:
        return contractor(self.compiled)

    def derivatives(self, ranged: tuple[int, ...]) -> tuple[Function, Function]:
        first = self.compiled.function(generate.first_derivatives, ranged)
        return first, self.compiled.function(generate.second_derivatives, ranged)
