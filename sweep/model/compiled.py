"""A model's compiled routines, each generated when it is first asked for and then kept on disk."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kernels.codegen import cache, generate
from kernels.codegen.graph import System
from kernels.codegen.structure import describe
from kernels.routines import Function, Stepper, Structure
from kernels.table import EventTraits, layout
from sweep.model import graph
from sweep.model.model import Model
from sweep.model.totals import Terms


class Compiled:
    """The routines of one model."""

    def __init__(self, model: Model, totals: Sequence[Terms] = ()) -> None:
        """The stiff method keeps the ``totals`` exact."""
        self.model, self._totals = model, totals
        self.nonnegative = np.array([variable.nonnegative for variable in model.variables])
        self.wrap = np.array([variable.wrap or 0.0 for variable in model.variables])

    @functools.cached_property
    def system(self) -> System:
        return graph.system(self.model, self._totals)

    @functools.cached_property
    def _identity(self) -> str:
        facts = [self.model.texts(), self.model.parameters, self.nonnegative.tolist()]
        facts.append(repr(self._totals))
        return cache.digest(json.dumps([*facts, (self.wrap > 0).tolist(), _version()]))

    def knows(self, name: str) -> bool:
        return cache.knows(name + self._identity)

    def remembered(self, name: str, make: Callable[[], Any]) -> Any:
        """The plain data that ``make`` gives, made once for this model."""
        key = name + self._identity
        return json.loads(cache.remembered(key, lambda: json.dumps(make()).encode()))

    def function(self, make: Callable[..., Any], *arguments: Any) -> Function:
        """What a function of `kernels.codegen.generate` makes of the system and ``arguments``."""
        name = f"{make.__name__}{arguments}"
        return Function(**self.remembered(name, lambda: make(self.system, *arguments)))

    @functools.cached_property
    def structure(self) -> Structure:
        declared = self.nonnegative.tolist(), (self.wrap > 0).tolist(), self.model.complements
        facts = self.remembered("structure", lambda: describe(self.system, *declared))
        arrays = {k: np.array(v, bool) for k, v in facts.items() if isinstance(v, list)}
        return Structure(**(facts | arrays))

    @functools.cached_property
    def field(self) -> Function:
        """The time derivatives; 0/0 is 0 where populations vanish together."""
        return self.function(generate.field, self.structure.relative.tolist())

    @functools.cached_property
    def jacobian(self) -> Function:
        """The Jacobian, row after row; not finite where the field is not differentiable."""
        return self.function(generate.jacobian)

    def multilinear(self, degree: int) -> Function:
        """The derivative of that degree; the vectors that it acts on follow the parameters."""
        return self.function(generate.multilinear, degree)

    def stepper(self, method: str = "rk4", tangents: int = 0) -> Stepper:
        """The method for this model, with that many tangent vectors after the state."""
        relative = self.structure.relative.tolist()

        def make() -> Any:
            return generate.stepper(self.system, relative, tangents)

        return self._stepper(method, self.remembered(f"stepper {tangents}", make))

    def at_unit_speed(self) -> Stepper:
        """See `generate.at_unit_speed`."""

        def make() -> Any:
            kinds = self.structure.relative.tolist(), (self.wrap > 0).tolist()
            return generate.stepper(generate.at_unit_speed(self.system, *kinds), ())

        return self._stepper("rk4", self.remembered("at unit speed", make))

    def _stepper(self, method: str, made: Any) -> Stepper:
        constants = Function(**made["constants"])
        return Stepper(
            made["source"],
            method,
            constants,
            layout(constants.n, *made["sizes"]),
            self.structure.relative,
            self.nonnegative,
            self.wrap,
            tuple(EventTraits(tuple(targets), *facts) for targets, *facts in made["events"]),
            tuple(tuple(map(tuple, total)) for total in made["totals"]),
            self.model.complements,
        )


@functools.cache
def _version() -> str:
    """Changes whenever the code that turns a model into expressions does."""
    return cache.digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
