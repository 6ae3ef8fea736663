"""A model's step of branch and prune, as Python sees it. It can be sent to a worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.codegen import native
from kernels.codegen.writing import functions, routine
from kernels.methods import krawczyk
from kernels.methods.groups import Group
from kernels.methods.pointwise import evaluate
from kernels.routines import run_driver
from kernels.table import WIDTH, Floats


@dataclass(frozen=True)
class Contractor:
    source: str
    parameters: int
    shape: krawczyk.Shape

    @classmethod
    def of(cls, source: str, parameters: int, shape: list[Any]) -> "Contractor":
        """From what `kernels.codegen.faces.contractor` gives."""
        return cls(source, parameters, krawczyk.Shape(*_frozen(shape)))

    def __call__(self, inputs: Floats) -> Floats:
        """A line for each box. `krawczyk.step` explains the columns."""
        rows, address = native.loaded(_contracting, ("step",), *vars(self).values())
        outputs = np.empty((len(inputs), krawczyk.columns(len(self.shape.per_head), 0)[1]))
        run_driver(evaluate, (address, np.zeros((1, rows, WIDTH))), inputs, outputs)
        return outputs


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _contracting(module: Any, source: str, parameters: int, shape: krawczyk.Shape) -> int:
    with routine(module, "step", 0) as (groups,):
        rows = krawczyk.step(Group(groups.memory), functions(source, "interval"), shape, parameters)
    return rows  # noqa: RET504  the routine must first be closed
