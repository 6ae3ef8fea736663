"""Evaluating a generated function at many points."""

from typing import Any

from kernels.memory import call, load, memory_of, row, store
from kernels.pack import WIDTH, height, inline
from kernels.table import Floats


@inline
def apply(function: Any, x: Any, p: Any, memory: Any) -> None:
    """Evaluate one pack. The rows are t, the state, the parameters, then the results."""
    n, m = height(x), height(p)
    store(memory, 1 + n + m, function(row(memory, 0), load(memory, 1, x), load(memory, 1 + n, p)))


@inline
def evaluate(machine: Any, inputs: Floats, outputs: Floats) -> None:
    """Pass each line of ``inputs`` through a routine that calls `apply`."""
    routine, work = machine
    columns = inputs.shape[1]
    for first in range(0, len(inputs), WIDTH):
        count = min(WIDTH, len(inputs) - first)
        for lane in range(count):
            for column in range(columns):
                work[0, column, lane] = inputs[first + lane, column]
        call(routine, memory_of(work), 1, 0)
        for lane in range(count):
            for column in range(outputs.shape[1]):
                outputs[first + lane, column] = work[0, columns + column, lane]
