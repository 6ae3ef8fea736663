"""A SIMD number type for numba: one value for each of several cells, operated on at once.

A pack has a value in each of `WIDTH` lanes, and a float broadcasts. Each operation becomes an LLVM
vector instruction, so nothing depends on the auto-vectoriser, and no lane can affect another.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from kernels.codegen.pipelines import ForInlining
from kernels.simd import tracing
from kernels.simd.tracing import DOUBLE, INT32, call_llvm
from kernels.table import WIDTH

inline = register_jitable(
    forceinline=True,
    no_cfunc_wrapper=True,
    error_model="numpy",
    _nrt=False,
    pipeline_class=ForInlining,
)
"""Marks a function that is compiled into its caller. It may not allocate arrays."""


class _Lanes(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        self.element = element
        super().__init__(name)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, WIDTH))


PACK = _Lanes("Pack", DOUBLE)
MASK = _Lanes("Mask", ir.IntType(1))


def splat(builder: Any, scalar: Any) -> Any:
    """An LLVM vector with ``scalar`` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, WIDTH), None))


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    return splat(builder, context.cast(builder, value, kind, types.float64))


def _define(function: Any, emit: Callable[..., Any], result: _Lanes) -> None:
    """Give ``function`` a meaning on packs; ``emit`` builds its instructions."""

    def typed(*kinds: Any) -> _Lanes | None:
        fits = all(isinstance(kind, _Lanes | types.Number) for kind in kinds)
        return result if fits and any(isinstance(kind, _Lanes) for kind in kinds) else None

    # numba matches a typer's own signature against the call, so it cannot take *args.
    typers = {
        1: lambda a: typed(a),  # noqa: PLW0108
        2: lambda a, b: typed(a, b),  # noqa: PLW0108
        3: lambda a, b, c: typed(a, b, c),  # noqa: PLW0108
    }
    arity = emit.__code__.co_argcount - 1
    type_callable(function)(lambda context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    lower_builtin(function, _Lanes, *[types.Any] * (arity - 1))(lower)
    if arity == 2:
        lower_builtin(function, types.Number, _Lanes)(lower)


def primitive(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a builder of LLVM instructions into a function of packs, numba's or traced."""

    @functools.wraps(emit)
    def function(*operands: Any) -> Any:
        return tracing.apply(emit, *operands)

    _define(function, emit, PACK)
    return function


for _table, _result in ((tracing.ARITHMETIC, PACK), (tracing.LOGIC, MASK)):
    for _name, _emit in _table.items():
        _define(abs if _name == "abs" else getattr(operator, f"__{_name}__"), _emit, _result)


@primitive
def where(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    return builder.select(mask, a, b)


@primitive
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger value, or ``b`` if either is NaN: one instruction on x86."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@primitive
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """The smaller value, or ``b`` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@primitive
def plus(builder: Any, a: Any, b: Any) -> Any:
    """Unlike the operators, this and the next two are never fused with another operation."""
    return builder.fadd(a, b)


@primitive
def times(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b)


@primitive
def quotient(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


@primitive
def sqrt(builder: Any, a: Any) -> Any:
    return call_llvm(builder, "sqrt", a)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether a mask is true anywhere."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """A pack with one number in every lane."""
    return PACK(types.float64), lambda _, builder, __, values: splat(builder, values[0])


@intrinsic
def pick(typing: Any, pack: Any, lane: Any) -> Any:
    """One lane of a pack."""
    return types.float64(pack, types.int64), lambda _, builder, __, v: builder.extract_element(*v)
