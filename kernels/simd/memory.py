"""Moving packs to and from memory that is laid out as [row, lane]."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kernels.simd.pack import PACK, inline
from kernels.simd.tracing import FLOATS, INT64
from kernels.table import WIDTH

MEMORY = types.CPointer(types.float64)


def row_address(builder: Any, memory: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(memory, FLOATS.as_pointer()), [index])


@intrinsic
def row(typing: Any, memory: Any, index: Any) -> Any:
    """One row of memory, as a pack."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row_address(builder, *values), align=8)

    return PACK(memory, types.int64), lower


@intrinsic
def store(typing: Any, memory: Any, index: Any, pack: Any) -> Any:
    """The inverse of `row`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], row_address(builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(memory, types.int64, PACK), lower


@intrinsic
def memory_of(typing: Any, array: Any) -> Any:
    """The address of a contiguous array, for `row` and `store`."""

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
def lane_of(typing: Any, memory: Any, lane: Any) -> Any:
    """Memory whose element ``WIDTH * r`` is row r of the given lane."""
    return memory(memory, types.int64), lambda _, builder, __, v: builder.gep(v[0], [v[1]])


@inline
def slot_of(memory: Any, rows: int, slot: int) -> Any:
    """As `lane_of`, counting the lanes on through groups of ``rows`` rows."""
    return lane_of(from_row(memory, slot // WIDTH * rows), slot % WIDTH)


@intrinsic
def call(typing: Any, address: Any, memory: Any, groups: Any) -> Any:
    """Call a model's routine by address, so that the caller is compiled once for all models."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [values[1].type, INT64])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.int64, MEMORY, types.int64), lower
