"""A SIMD number type for numba: one value for each of several cells, operated on at once.

A pack has ``rows`` values (a state vector, say) in each of `WIDTH` lanes. Arithmetic is
element by element, and a single row or a float broadcasts. Each operation becomes an LLVM
vector instruction, so nothing depends on the auto-vectoriser, and no lane can affect another.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

WIDTH = 8
"""Lanes in a pack: one AVX-512 register. LLVM splits it for narrower processors."""

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)

# Fused multiply-add only: full fastmath would assume that NaN never occurs.
_FLAGS = ("contract",)

inline = register_jitable(forceinline=True, error_model="numpy", _nrt=False)
"""Marks a function that is compiled into its caller. It may not allocate arrays."""


class _Lanes(types.Type):
    element: Any

    def __init__(self, rows: int) -> None:
        self.rows = rows
        super().__init__(f"{type(self).__name__}({rows})")


class Pack(_Lanes):
    """Floats in rows and lanes."""

    element = DOUBLE


class Mask(_Lanes):
    """Truth values in rows and lanes."""

    element = ir.IntType(1)


@register_model(Pack)
@register_model(Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        vector = ir.VectorType(kind.element, WIDTH)
        super().__init__(manager, kind, ir.ArrayType(vector, kind.rows))


def splat(builder: Any, scalar: Any) -> Any:
    """An LLVM vector with ``scalar`` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, WIDTH), None))


def _vectors(context: Any, builder: Any, kind: Any, value: Any, shape: _Lanes) -> list[Any]:
    """The LLVM vectors of a pack, mask or number, broadcast to ``shape``."""
    if not isinstance(kind, _Lanes):
        number = context.cast(builder, value, kind, types.float64)
        return [splat(builder, number)] * shape.rows
    vectors = [builder.extract_value(value, row) for row in range(kind.rows)]
    return vectors if kind.rows == shape.rows else vectors * shape.rows


def _broadcast(result: type[_Lanes], *kinds: Any) -> _Lanes | None:
    packs = [kind for kind in kinds if isinstance(kind, _Lanes)]
    if not packs or not all(isinstance(kind, _Lanes | types.Number) for kind in kinds):
        return None
    return result(max(pack.rows for pack in packs))


def _define(function: Any, arity: int, emit: Callable[..., Any], result: type[_Lanes]) -> None:
    """Give ``function`` a meaning on packs; ``emit`` builds it for one row."""
    # numba matches a typer's own signature against the call, so it cannot take *args.
    typers = {
        1: lambda a: _broadcast(result, a),
        2: lambda a, b: _broadcast(result, a, b),
        3: lambda a, b, c: _broadcast(result, a, b, c),
    }
    type_callable(function)(lambda context: typers[arity])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            _vectors(context, builder, kind, value, signature.return_type)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        rows = [emit(builder, *row) for row in zip(*operands, strict=True)]
        return cgutils.pack_array(builder, rows)

    lower_builtin(function, _Lanes, *[types.Any] * (arity - 1))(lower)
    if arity == 2:
        lower_builtin(function, types.Number, _Lanes)(lower)


def primitive(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a builder of LLVM instructions for one row into a function of packs."""

    def function(*operands: Any) -> Any:
        raise TypeError(f"{emit.__name__} exists only inside compiled code")

    function.__name__ = function.__qualname__ = emit.__name__
    _define(function, emit.__code__.co_argcount - 1, emit, Pack)
    return function


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Call the LLVM intrinsic ``name`` on vectors of floats."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    declared = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{kind.count}f64"
    )
    return builder.call(declared, vectors)


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)

    def comparison(symbol: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)

    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul"}.items():
        _define(getattr(operator, name), 2, arithmetic(instruction), Pack)
    _define(operator.truediv, 2, arithmetic("fdiv"), Pack)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), 2, comparison(symbol), Mask)
    _define(operator.neg, 1, lambda builder, a: builder.fneg(a), Pack)
    _define(abs, 1, lambda builder, a: call_llvm(builder, "fabs", a), Pack)
    _define(operator.and_, 2, lambda builder, a, b: builder.and_(a, b), Mask)
    _define(operator.or_, 2, lambda builder, a, b: builder.or_(a, b), Mask)
    _define(operator.invert, 1, lambda builder, a: builder.not_(a), Mask)


_define_operators()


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
def sqrt(builder: Any, a: Any) -> Any:
    return call_llvm(builder, "sqrt", a)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Whether a mask of one row is true anywhere."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.extract_value(values[0], 0), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), lower


@intrinsic
def split(typing: Any, pack: Any) -> Any:
    """The rows of a pack, as a tuple."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _vectors(context, builder, pack, values[0], pack)
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [v]) for v in vectors])

    return types.UniTuple(Pack(1), pack.rows)(pack), lower


@intrinsic
def stack(typing: Any, parts: Any) -> Any:
    """One pack from a tuple of packs and numbers."""
    shapes = [Pack(getattr(part, "rows", 1)) for part in parts]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = []
        for index, (part, shape) in enumerate(zip(parts, shapes, strict=True)):
            rows += _vectors(context, builder, part, builder.extract_value(values[0], index), shape)
        return cgutils.pack_array(builder, rows)

    return Pack(sum(shape.rows for shape in shapes))(parts), lower


@intrinsic(prefer_literal=True)
def zeros(typing: Any, rows: Any) -> Any:
    """A pack of zeros. ``rows`` must be a constant."""
    if not isinstance(rows, types.IntegerLiteral):
        return None
    kind = Pack(rows.literal_value)
    return kind(rows), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def height(typing: Any, pack: Any) -> Any:
    """The number of rows."""
    return types.int64(pack), lambda *_: INT64(pack.rows)


@intrinsic
def pick(typing: Any, pack: Any, lane: Any) -> Any:
    """One lane of a pack of one row."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return types.float64(pack, types.int64), lower
