"""Packs outside numba: running ordinary Python on a `Traced` pack writes LLVM instructions.

A model's equations are straight-line code, which needs no type inference and no optimiser. Traced,
they compile in milliseconds, and the same text can be run in several arithmetics.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

WIDTH = 8
"""Lanes in a pack: one AVX-512 register. LLVM splits it for narrower processors."""

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOATS = ir.VectorType(DOUBLE, WIDTH)

_state = threading.local()


@contextmanager
def writing(builder: Any) -> Iterator[None]:
    """Operations on traced packs go to ``builder``."""
    _state.builder = builder
    try:
        yield
    finally:
        del _state.builder


def current_builder() -> Any:
    return _state.builder


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Call the LLVM intrinsic ``name`` on vectors of floats."""
    name = f"llvm.{name}.v{WIDTH}f64"
    declared = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(FLOATS, [FLOATS] * len(vectors)), name
    )
    return builder.call(declared, vectors)


def _arithmetic(name: str) -> Callable[..., Any]:
    # Fused multiply-add only: full fastmath would assume that NaN never occurs.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": _arithmetic("fadd"),
    "sub": _arithmetic("fsub"),
    "mul": _arithmetic("fmul"),
    "truediv": _arithmetic("fdiv"),
    "neg": lambda builder, a: builder.fneg(a),
    "abs": lambda builder, a: call_llvm(builder, "fabs", a),
}
LOGIC: dict[str, Callable[..., Any]] = {
    "lt": _comparison("<"),
    "le": _comparison("<="),
    "gt": _comparison(">"),
    "ge": _comparison(">="),
    "eq": _comparison("=="),
    "and": lambda builder, a, b: builder.and_(a, b),
    "or": lambda builder, a, b: builder.or_(a, b),
    "invert": lambda builder, a: builder.not_(a),
}
"""The instruction of each of Python's operators, here and in numba."""


class Traced:
    """One row of floats or of truth values. It has the operators above."""

    def __init__(self, vector: Any) -> None:
        self.vector = vector


def traced(value: Any) -> Any:
    """A number as a pack; anything else as it is."""
    if isinstance(value, float | int):
        return Traced(ir.Constant(FLOATS, [float(value)] * WIDTH))
    return value


def apply(emit: Callable[..., Any], *operands: Any) -> Any:
    return Traced(emit(current_builder(), *(traced(operand).vector for operand in operands)))


def _method(emit: Callable[..., Any], order: int) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if not all(isinstance(operand, Traced | float | int) for operand in operands):
            return NotImplemented  # a number of another arithmetic takes over
        return apply(emit, *operands[::order])

    return method


for _name, _emit in (ARITHMETIC | LOGIC).items():
    setattr(Traced, f"__{_name}__", _method(_emit, 1))
for _name in ("add", "sub", "mul", "truediv"):
    setattr(Traced, f"__r{_name}__", _method(ARITHMETIC[_name], -1))
