"""Moving packs to and from memory that is laid out as [row, lane]."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels.pack import DOUBLE, INT64, WIDTH, Pack

MEMORY = types.CPointer(types.float64)
ROUTINE = types.void(MEMORY, types.int64, types.int64)
"""The signature of each routine of a model: memory, groups of `WIDTH` lanes in it, a flag."""


def _addresses(builder: Any, memory: Any, first: Any, pack: Pack) -> list[Any]:
    vectors = builder.bitcast(memory, ir.VectorType(DOUBLE, WIDTH).as_pointer())
    return [builder.gep(vectors, [builder.add(first, INT64(row))]) for row in range(pack.rows)]


@intrinsic
def load(typing: Any, memory: Any, first: Any, like: Any) -> Any:
    """A pack shaped as ``like``, from row ``first`` on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(builder, values[0], values[1], like)
        return cgutils.pack_array(builder, [builder.load(at, align=8) for at in addresses])

    return like(memory, types.int64, like), lower


@intrinsic
def store(typing: Any, memory: Any, first: Any, pack: Any) -> Any:
    """The inverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for row, at in enumerate(_addresses(builder, values[0], values[1], pack)):
            builder.store(builder.extract_value(values[2], row), at, align=8)
        return context.get_dummy_value()

    return types.void(memory, types.int64, pack), lower


@intrinsic
def row(typing: Any, memory: Any, index: Any) -> Any:
    """One row of memory, as a pack."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (at,) = _addresses(builder, values[0], values[1], Pack(1))
        return cgutils.pack_array(builder, [builder.load(at, align=8)])

    return Pack(1)(memory, types.int64), lower


@intrinsic
def memory_of(typing: Any, array: Any) -> Any:
    """The address of a contiguous array, for `load`, `row` and `store`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return MEMORY(array), lower


@intrinsic
def from_row(typing: Any, memory: Any, first: Any) -> Any:
    """The memory that starts ``first`` rows further on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [builder.mul(values[1], INT64(WIDTH))])

    return memory(memory, types.int64), lower


@intrinsic
def call(typing: Any, address: Any, memory: Any, groups: Any, flag: Any) -> Any:
    """Call a model's routine by address, so that the caller is compiled once for all models."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer(), INT64, INT64])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.int64, *ROUTINE.args), lower


@intrinsic
def lane_of(typing: Any, memory: Any, lane: Any) -> Any:
    """Memory whose element ``WIDTH * r`` is row r of the given lane."""
    return memory(memory, types.int64), lambda _, builder, __, v: builder.gep(v[0], [v[1]])
