"""The smooth field that a cell has for as long as it slides along the same switches."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernels.codegen import generate
from kernels.table import Flags, Floats
from sweep.model.compiled import Compiled
from sweep.numerics import linear
from sweep.systems.ode.batch import FlowBatch

_ODD = np.euler_gamma  # of the cell's own rate: a pull that no model has for an eigenvalue
_DOUBLE = 1e-6  # how far rounding may split a double eigenvalue


def held(batch: FlowBatch) -> Iterator[tuple[Flags, FlowBatch, float]]:
    """Cells with the same latches; those with that field; and its rate of pull to the switches."""
    flow, modes = batch.flow, batch.latched().modes
    compiled, relative = Compiled(flow.model), flow.structure.relative.tolist()
    kinds = np.column_stack([modes.reshape(len(batch), -1), np.log10(batch.time_scale).round()])
    for kind in np.unique(kinds, axis=0):
        cells, rate = (kinds == kind).all(axis=1), float(_ODD * 10 ** -kind[-1])
        field, rows = (
            compiled.function(generate.held, relative, kind[:-1].tolist(), rate, derivative)
            for derivative in (False, True)
        )
        part = batch[cells]
        part.flow = replace(flow, residual=field, jacobian_rows=rows).suited_to(part.p)
        yield cells, part, rate


def exponents(batch: FlowBatch, root: Floats) -> Floats:
    """At rests on switches. The directions that a slide has taken have minus infinity."""
    found = np.empty_like(root)
    for cells, part, rate in held(batch):
        values = linear.eigenvalues(part.jacobian(root[cells]))
        found[cells] = np.where(np.abs(values / rate + 1) < _DOUBLE, -np.inf, values.real)
    return found
