"""Operations on the bits of packs, from which the elementary functions are built."""

import struct
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels.pack import DOUBLE, INT64, WIDTH, Pack, call_llvm, primitive, splat

ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, and leaves it in the low bits of the sum."""

_INTEGERS = ir.VectorType(INT64, WIDTH)
_FLOATS = ir.VectorType(DOUBLE, WIDTH)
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
    return builder.fsub(builder.bitcast(rounded, _FLOATS), ir.Constant(_FLOATS, ROUNDER + _BIAS))


@primitive
def mantissa(builder: Any, x: Any) -> Any:
    """The m of `exponent`."""
    e = builder.shl(builder.sub(_binary_exponent(builder, x), _each(_BIAS)), _each(_MANTISSA))
    return builder.bitcast(builder.sub(builder.bitcast(x, _INTEGERS), e), _FLOATS)


@primitive
def two_to(builder: Any, rounded: Any) -> Any:
    """2**k, given k + `ROUNDER`, for k from -1022 to 1023."""
    biased = builder.add(builder.bitcast(rounded, _INTEGERS), _each(_BIAS))
    return builder.bitcast(builder.shl(biased, _each(_MANTISSA)), _FLOATS)


@primitive
def negate_if_odd(builder: Any, x: Any, rounded: Any) -> Any:
    """(-1)**k * x, given k + `ROUNDER`."""
    sign = builder.shl(builder.bitcast(rounded, _INTEGERS), _each(63))
    return builder.bitcast(builder.xor(builder.bitcast(x, _INTEGERS), sign), _FLOATS)


@primitive
def head(builder: Any, x: Any) -> Any:
    """The leading 26 bits: the product of two heads is exact, with or without fused operations."""
    return builder.bitcast(builder.and_(builder.bitcast(x, _INTEGERS), _each(-1 << 27)), _FLOATS)


@primitive
def copysign(builder: Any, x: Any, sign: Any) -> Any:
    return call_llvm(builder, "copysign", x, sign)


@primitive
def rough_inverse_fourth_root(builder: Any, x: Any) -> Any:
    """``x ** -0.25`` for x >= 0, up to 8% too large, with no division."""
    quarter = builder.lshr(builder.bitcast(x, _INTEGERS), _each(2))
    return builder.bitcast(builder.sub(_each(5 * _BIAS << (_MANTISSA - 2)), quarter), _FLOATS)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial, constant term first. Odd and even terms run as two chains, side by side."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def fused(a: Any, b: Any, c: Any) -> Any:
            return call_llvm(builder, "fmuladd", a, b, c)

        at = builder.extract_value(values[0], 0)
        square = builder.fmul(at, at)
        terms = [splat(builder, c) for c in cgutils.unpack_tuple(builder, values[1])]
        chains = []
        for chain in (terms[1::2], terms[2::2]):
            total = chain.pop()
            while chain:
                total = fused(total, square, chain.pop())
            chains.append(total)
        return cgutils.pack_array(builder, [fused(fused(chains[1], at, chains[0]), at, terms[0])])

    return x(x, coefficients), lower


@intrinsic(prefer_literal=True)
def or_libm(typing: Any, usual: Any, fast: Any, name: Any, arguments: Any) -> Any:
    """``fast`` in the usual lanes; in the rare others, the C library's function ``name``."""
    if not isinstance(name, types.StringLiteral):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask, result = (builder.extract_value(value, 0) for value in values[:2])
        vectors = [builder.extract_value(a, 0) for a in cgutils.unpack_tuple(builder, values[3])]
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, name.literal_value)
        kept = cgutils.alloca_once_value(builder, result)
        unusual = builder.bitcast(builder.not_(mask), ir.IntType(WIDTH))
        with (
            cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", unusual, unusual.type(0))),
            cgutils.for_range(builder, INT64(WIDTH)) as lane,
            builder.if_then(builder.not_(builder.extract_element(mask, lane.index))),
        ):
            exact = builder.call(
                function, [builder.extract_element(v, lane.index) for v in vectors]
            )
            builder.store(builder.insert_element(builder.load(kept), exact, lane.index), kept)
        return cgutils.pack_array(builder, [builder.load(kept)])

    return Pack(1)(usual, fast, name, arguments), lower
