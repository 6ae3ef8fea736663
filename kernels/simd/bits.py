"""Operations on the bits of packs, from which the elementary functions are built."""

import functools
import struct
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from kernels.simd import tracing
from kernels.simd.pack import primitive
from kernels.simd.tracing import DOUBLE, FLOATS, INT64, call_llvm
from kernels.table import WIDTH

ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, and leaves it in the low bits of the sum."""

_INTEGERS = ir.VectorType(INT64, WIDTH)
_BIAS, _MANTISSA = 1023, 52


def _each(value: int) -> Any:
    return ir.Constant(_INTEGERS, value)


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def _binary_exponent(builder: Any, x: Any) -> Any:
    """The biased exponent e for which x / 2**e lies between sqrt(1/2) and sqrt(2)."""
    shifted = builder.add(builder.bitcast(x, _INTEGERS), _each(_bits(1.0) - _bits(0.5**0.5)))
    return builder.lshr(shifted, _each(_MANTISSA))


@primitive
def exponent(builder: Any, x: Any) -> Any:
    """e in x = m * 2**e, with m between sqrt(1/2) and sqrt(2), for normal positive x."""
    rounded = builder.or_(_binary_exponent(builder, x), _each(_bits(ROUNDER)))
    return builder.fsub(builder.bitcast(rounded, FLOATS), ir.Constant(FLOATS, ROUNDER + _BIAS))


@primitive
def mantissa(builder: Any, x: Any) -> Any:
    """The m of `exponent`."""
    e = builder.shl(builder.sub(_binary_exponent(builder, x), _each(_BIAS)), _each(_MANTISSA))
    return builder.bitcast(builder.sub(builder.bitcast(x, _INTEGERS), e), FLOATS)


@primitive
def two_to(builder: Any, rounded: Any) -> Any:
    """2**k, given k + `ROUNDER`, for k from -1022 to 1023."""
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _each(_BIAS))
    return builder.bitcast(builder.shl(biased, _each(_MANTISSA)), FLOATS)


@primitive
def negate_if_odd(builder: Any, x: Any, rounded: Any) -> Any:
    """(-1)**k * x, given k + `ROUNDER`."""
    sign = builder.shl(builder.bitcast(rounded, _INTEGERS), _each(63))
    return builder.bitcast(builder.xor(builder.bitcast(x, _INTEGERS), sign), FLOATS)


@primitive
def head(builder: Any, x: Any) -> Any:
    """The leading 26 bits: the product of two heads is exact, with or without fused operations."""
    return builder.bitcast(builder.and_(builder.bitcast(x, _INTEGERS), _each(-1 << 27)), FLOATS)


@primitive
def copysign(builder: Any, x: Any, sign: Any) -> Any:
    return call_llvm(builder, "copysign", x, sign)


@primitive
def floor(builder: Any, x: Any) -> Any:
    return call_llvm(builder, "floor", x)


def _rough_inverse_root(builder: Any, x: Any, halvings: int) -> Any:
    part = builder.lshr(builder.bitcast(x, _INTEGERS), _each(halvings))
    one = _bits(1.0)
    return builder.bitcast(builder.sub(_each(one + (one >> halvings)), part), FLOATS)


@primitive
def rough_inverse_fourth_root(builder: Any, x: Any) -> Any:
    """``x ** -0.25`` for x >= 0, up to 8% too large, with no division."""
    return _rough_inverse_root(builder, x, 2)


@primitive
def rough_inverse_eighth_root(builder: Any, x: Any) -> Any:
    return _rough_inverse_root(builder, x, 3)


def polynomial(x: Any, coefficients: Any) -> Any:
    """A polynomial, constant term first. Odd and even terms run as two chains, side by side."""
    square = x * x
    odd, even = (
        functools.reduce(lambda total, term: total * square + term, coefficients[first::2][::-1])
        for first in (1, 2)
    )
    return (even * x + odd) * x + coefficients[0]


def or_libm(usual: Any, fast: Any, name: str, arguments: tuple[Any, ...]) -> Any:
    """``fast`` in the usual lanes; in the rare others, the C library's function ``name``."""

    def emit(builder: Any, mask: Any, result: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        unusual = builder.bitcast(builder.not_(mask), ir.IntType(WIDTH))
        before = builder.block
        with cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", unusual, unusual.type(0))):
            exact = builder.call(_lane_by_lane(builder.module, function), vectors)
            mended, within = builder.select(mask, result, exact), builder.block
        merged = builder.phi(FLOATS)
        merged.add_incoming(result, before)
        merged.add_incoming(mended, within)
        return merged

    return tracing.apply(emit, usual, fast, *arguments)


def _lane_by_lane(module: Any, scalar: Any) -> Any:
    """The function of vectors that calls ``scalar`` on each lane."""
    name = f"each_{scalar.name}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(FLOATS, [FLOATS] * len(scalar.args)), name)
        function.linkage = "internal"
        builder, result = ir.IRBuilder(function.append_basic_block()), function.args[0]
        for lane in map(INT64, range(WIDTH)):
            value = builder.call(scalar, [builder.extract_element(v, lane) for v in function.args])
            result = builder.insert_element(result, value, lane)
        builder.ret(result)
    return module.globals[name]
