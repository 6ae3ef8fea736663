"""Evaluating a generated function at many points."""

from typing import Any

from kernels.simd.memory import call, memory_of
from kernels.simd.pack import inline
from kernels.simd.tracing import WIDTH
from kernels.table import Floats


@inline
def evaluate(machine: Any, inputs: Floats, outputs: Floats) -> None:
    """Pass each line of ``inputs`` through a routine of `kernels.codegen.native.pointwise`."""
    routine, work = machine
    columns = inputs.shape[1]
    for first in range(0, len(inputs), WIDTH):
        count = min(WIDTH, len(inputs) - first)
        for lane in range(count):
            for column in range(columns):
                work[0, column, lane] = inputs[first + lane, column]
        call(routine, memory_of(work), 1)
        for lane in range(count):
            for column in range(outputs.shape[1]):
                outputs[first + lane, column] = work[0, columns + column, lane]
