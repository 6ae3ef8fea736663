"""Packs outside numba: running ordinary Python on a `Traced` pack writes LLVM instructions.

A model's equations are straight-line code, which needs no type inference and no optimiser. Traced,
they compile in milliseconds, and the same text can be run in several arithmetics.
"""

import functools
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from kernels.table import WIDTH

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOATS = ir.VectorType(DOUBLE, WIDTH)

_BLOCK = 600  # instructions: the time that LLVM takes to schedule them grows with their square
_COPIES = 24
_MOST_RESULTS = 2

_state = threading.local()


@contextmanager
def writing(builder: Any) -> Iterator[None]:
    """Operations on traced packs go to ``builder``."""
    outer, _state.builder = getattr(_state, "builder", None), builder
    try:
        yield
    finally:
        _state.builder = outer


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
        return _constant(float(value).hex())
    return value


@functools.lru_cache(4096)
def _constant(digits: str) -> Traced:
    return Traced(ir.Constant(FLOATS, [float.fromhex(digits)] * WIDTH))


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a long function of packs. Once a module has many copies of it, the rest are calls."""
    name = f"{function.__module__}.{function.__name__}"

    @functools.wraps(function)
    def traced_once(*operands: Any) -> Any:
        builder, operands = current_builder(), tuple(map(traced, operands))
        uses = vars(builder.module).setdefault("uses", Counter())
        uses[name] += 1
        if uses[name] <= _COPIES:
            return function(*operands)
        if name not in builder.module.globals:
            # Results come back through memory, which works alike for any number of them.
            kind = ir.FunctionType(ir.VoidType(), [FLOATS.as_pointer(), *[FLOATS] * len(operands)])
            made = ir.Function(builder.module, kind, name)
            made.linkage, inner = "internal", ir.IRBuilder(made.append_basic_block())
            with writing(inner):
                results = function(*map(Traced, made.args[1:]))
            made.results = len(results) if isinstance(results, tuple) else 0
            for k, result in enumerate(results if made.results else [results]):
                inner.store(result.vector, inner.gep(made.args[0], [INT64(k)]))
            inner.ret_void()
        made, own = builder.module.globals[name], vars(builder.function)
        if "results_at" not in own:
            own["results_at"] = cgutils.alloca_once(builder, FLOATS, _MOST_RESULTS)
        builder.call(made, [own["results_at"], *(operand.vector for operand in operands)])
        places = (builder.gep(own["results_at"], [INT64(k)]) for k in range(made.results or 1))
        found = tuple(Traced(builder.load(place)) for place in places)
        return found if made.results else found[0]

    return traced_once


def apply(emit: Callable[..., Any], *operands: Any) -> Any:
    builder = current_builder()
    if len(builder.block.instructions) > _BLOCK:
        _end_block(builder)
    return Traced(emit(builder, *(traced(operand).vector for operand in operands)))


def _end_block(builder: Any) -> None:
    """By a branch that is never taken, on a zero that LLVM cannot see through."""
    zero = builder.asm(ir.FunctionType(INT64, [INT64]), "", "=r,0", [INT64(0)], side_effect=True)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", zero, INT64(0))):
        builder.ret_void()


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
