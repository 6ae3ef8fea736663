"""Writing a routine: it takes the work memory, and the number of groups of lanes in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from kernels.methods.groups import Groups, Row
from kernels.simd import elementary, interval, rounding, wide
from kernels.simd.tracing import FLOATS, INT64, traced, writing

_ARITHMETICS = {"plain": elementary, "wide": wide, "interval": interval}
_ARITHMETICS |= {"rounding": rounding, "clean": rounding}


@contextmanager
def routine(module: Any, name: str, rows: int, numbers: int = 0) -> Iterator[tuple[Any, ...]]:
    """For groups of ``rows`` rows. Gives the groups, and the further rows that it takes."""
    kind = ir.FunctionType(ir.VoidType(), [FLOATS.as_pointer(), *[INT64] * (1 + numbers)])
    function = ir.Function(module, kind, name)
    function.attributes.add("nounwind")
    memory, count, *arguments = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    with writing(builder):
        yield Groups(memory, count, rows), *map(Row, arguments)
    builder.ret_void()


def functions(source: str, arithmetic: str) -> dict[str, Any]:
    """The functions of generated source, in one of the arithmetics."""
    names = {"traced": traced} | _ARITHMETICS[arithmetic].FUNCTIONS
    exec(source, names)
    return dict(names)
