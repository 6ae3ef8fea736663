"""The smooth field that a cell has for as long as it slides along the same switches."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernels.codegen import generate
from kernels.table import Flags, Floats
from sweep.model.compiled import Compiled
from sweep.numerics import linear
from sweep.numerics.rows import every
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.flow import Flow

_ODD = np.euler_gamma  # of the cell's own rate: a pull that no model has for an eigenvalue
_DOUBLE = 1e-6  # how far rounding may split a double eigenvalue


def held(batch: FlowBatch, cells: Flags) -> Iterator[tuple[Flags, Flow, float]]:
    """Those of the cells that have the same latches; their field; and the rate of its pull.

    With a pull back to the switches, its zeros are Filippov's rests.
    """
    if not cells.any():
        return
    flow, modes = batch.flow, batch.latched().modes
    compiled, relative = Compiled(flow.model), flow.structure.relative.tolist()
    kinds = np.column_stack([modes.reshape(len(batch), -1), np.log10(batch.time_scale).round()])
    for kind in np.unique(kinds[cells], axis=0):
        rate = float(_ODD * 10 ** -kind[-1])
        field, rows = (
            compiled.function(generate.held, relative, kind[:-1].tolist(), rate, derivative)
            for derivative in (False, True)
        )
        yield cells & every(kinds == kind), replace(flow, residual=field, jacobian_rows=rows), rate


def exponents(batch: FlowBatch, root: Floats) -> Floats:
    """At rests on switches. The directions that a slide has taken have minus infinity."""
    found = np.empty_like(root)
    for cells, flow, rate in held(batch, np.ones(len(batch), bool)):
        values = linear.eigenvalues(flow.jacobian(batch.t[cells], root[cells], batch.p[cells]))
        found[cells] = np.where(np.abs(values / rate + 1) < _DOUBLE, -np.inf, values.real)
    return found
