"""A model's compiled routines, each generated when it is first asked for and then kept on disk.

sympy takes longer to import than a small study takes to run, so it is imported only to generate.
"""

import functools
import importlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kernels.codegen import cache
from kernels.routines import Function, Stepper, Structure
from kernels.table import layout
from sweep.model.model import Model

if TYPE_CHECKING:
    from kernels.codegen.symbols import System


class Compiled:
    """The routines of one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.nonnegative = np.array([variable.nonnegative for variable in model.variables])
        self.wrap = np.array([variable.wrap or 0.0 for variable in model.variables])

    @functools.cached_property
    def system(self) -> "System":
        from sweep.model import symbolic

        return symbolic.system(self.model)

    def _key(self, name: str) -> str:
        facts = [self.model.texts(), self.model.parameters, self.nonnegative.tolist()]
        return json.dumps([name, *facts, (self.wrap > 0).tolist(), _version()])

    def knows(self, name: str) -> bool:
        return cache.knows(self._key(name))

    def remembered(self, name: str, make: Callable[[Any], Any]) -> Any:
        """The plain data that ``make(kernels.generate)`` gives, made once for this model."""
        made = cache.remembered(
            self._key(name),
            lambda: json.dumps(make(importlib.import_module("kernels.codegen.generate"))),
        )
        return json.loads(made)

    @functools.cached_property
    def structure(self) -> Structure:
        def describe(_: Any) -> Any:
            from kernels.codegen.structure import describe

            return describe(self.system, self.nonnegative.tolist(), (self.wrap > 0).tolist())

        facts = self.remembered("structure", describe)
        arrays = {k: np.array(v, bool) for k, v in facts.items() if isinstance(v, list)}
        return Structure(**(facts | arrays))

    @functools.cached_property
    def field(self) -> Function:
        """The time derivatives; 0/0 is 0 where populations vanish together."""
        relative = self.structure.relative.tolist()
        return Function(**self.remembered("field", lambda g: g.field(self.system, relative)))

    @functools.cached_property
    def jacobian(self) -> Function:
        """The Jacobian, row after row; not finite where the field is not differentiable."""
        return Function(**self.remembered("jacobian", lambda g: g.jacobian(self.system)))

    def multilinear(self, degree: int) -> Function:
        """The derivative of that degree; the vectors that it acts on follow the parameters."""
        return Function(
            **self.remembered(f"form {degree}", lambda g: g.multilinear(self.system, degree))
        )

    def stepper(self, method: str = "rk4", tangents: int = 0) -> Stepper:
        """The method for this model, with that many tangent vectors after the state."""
        structure, n = self.structure, len(self.wrap) * (1 + tangents)

        def generate(g: Any) -> Any:
            system = g.with_tangents(self.system, tangents) if tangents else self.system
            return g.stepper(system, np.pad(structure.relative, (0, n - len(self.wrap))).tolist())

        made = self.remembered(f"stepper {tangents}", generate)
        constants = Function(**made["constants"])
        return Stepper(
            made["source"],
            method,
            constants,
            layout(n, made["slots"], made["clocks"]),
            structure.relative,
            self.nonnegative,
            self.wrap,
            structure.jumps_in_time,
        )


@functools.cache
def _version() -> str:
    """Changes whenever the code that turns a model into expressions does."""
    return cache.digest(*(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
