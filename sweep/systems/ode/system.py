"""An ODE as a kind of system: it compiles the steady problem and the evolution."""

import functools
from dataclasses import replace

from kernels.codegen import generate
from kernels.contractor import Contractor
from kernels.methods import verner
from kernels.routines import Function
from sweep.dynamics.options import Options
from sweep.dynamics.system import System
from sweep.model import ends
from sweep.model.compiled import Compiled
from sweep.model.contracting import contractor
from sweep.model.model import Model
from sweep.model.totals import Totals
from sweep.systems.ode import borders
from sweep.systems.ode.complements import Complements
from sweep.systems.ode.confined import Confined
from sweep.systems.ode.counters import Counters
from sweep.systems.ode.evolution import Integration
from sweep.systems.ode.fading import Fading
from sweep.systems.ode.flow import Flow, VectorField
from sweep.systems.ode.outputs import AllOutputs, Outputs


class Ode(System):
    def __init__(self, model: Model, totals: Totals | None = None) -> None:
        self._model, self._totals = model, totals
        if totals:
            self.compiled = Compiled(totals.held_on_simplices(model), list(totals.terms.values()))
        else:
            self.compiled = Compiled(model)

    @functools.cached_property
    def steady(self) -> VectorField:
        own = self.compiled
        return VectorField(Ode, own.model, own.structure, own.field, own.jacobian, self._totals)

    def evolution(self, options: Options, dense: bool = False) -> Integration | Confined:
        """``dense`` asks for a method whose steps are short enough to interpolate."""
        own = self.integration(options, dense)
        if not (found := self._ends):
            return own
        model, complements = self._model, Complements(self._model, found)
        totals = ends.with_ends(self._totals, model, found)
        whole = Ode(ends.complemented(model, found), totals)
        flow = replace(whole.integration(options, dense).steady, complements=complements)
        return Confined(own.steady, options, flow, complements)

    @functools.cached_property
    def _ends(self) -> list[ends.End]:
        """Most models have none, and that is remembered."""
        find = functools.cache(lambda: ends.find(self._model))
        name = f"has ends {self._model.outputs} {self._model.faint} {self._model.positive}"
        return find() if self.compiled.remembered(name, lambda: bool(find())) else []

    @functools.cached_property
    def _borders(self) -> tuple[borders.Border, ...]:
        """The same holds for these."""
        find = functools.cache(lambda: tuple(borders.find(self.compiled.model)))
        name = f"has borders {self._model.positive}"
        return find() if self.compiled.remembered(name, lambda: bool(find())) else ()

    @functools.cached_property
    def _fading(self) -> Fading | None:
        return Fading.of(self.compiled)

    def integration(self, options: Options, dense: bool = False) -> Integration:
        """The evolution in the model's own variables, with no complements."""
        compiled, structure, method = self.compiled, self.compiled.structure, str(options.method)
        if method in ("auto", "stiff"):  # which cells are stiff is in their table
            smooth = not structure.kinked and not structure.jumps_in_time
            method = verner.suited_to(options.tolerance) if smooth else "rk4"
        method = "dop853.PAIR" if method == "dop853" else method
        # Only RK4 has the nodes that events and jumps are located by.
        located = structure.triggered or structure.jumps_in_state
        stepper = compiled.stepper("rk4" if dense or located else method)
        events = compiled.function(generate.levels), compiled.function(generate.switch_times)
        own = Ode, compiled.model, structure, compiled.field, compiled.jacobian, self._totals
        flow = Flow(*own, stepper, *events, self._borders, fading=self._fading)
        return Integration(flow, options)

    def outputs(self) -> Outputs:
        return Outputs.of(self.compiled)

    def counters(self, whole: Model, options: Options) -> Counters:
        """Those that ``whole`` has besides this model."""
        names = tuple(name for name in whole.names if name not in self._model.names)
        return Counters(whole, names, self._within(whole).evolution(options) if names else None)

    def all_outputs(self, whole: Model, options: Options) -> AllOutputs:
        own = self._model.outputs
        rest = {name: tree for name, tree in whole.outputs.items() if name not in own}
        counted = self._within(replace(whole, outputs=rest)) if rest else None
        return AllOutputs(
            self.counters(whole, options),
            self.outputs() if own else None,
            counted.outputs() if counted else None,
            counted.integration(options) if counted else None,
        )

    def _within(self, whole: Model) -> "Ode":
        """Without the totals of counters: beside one that grows, they would lose their digits."""
        return Ode(whole, self._totals and replace(self._totals, names=tuple(whole.names)))

    def contractor(self) -> Contractor:
        return contractor(self.compiled)

    def derivatives(self, ranged: tuple[int, ...]) -> tuple[Function, Function]:
        first = self.compiled.function(generate.first_derivatives, ranged)
        return first, self.compiled.function(generate.second_derivatives, ranged)
