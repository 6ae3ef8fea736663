"""From a model's generated source to machine code, by tracing it.

A routine takes the work memory and the number of groups of lanes in it.
"""

import base64
import functools
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from kernels.codegen import cache
from kernels.methods import control
from kernels.methods.groups import Group, Groups, Row
from kernels.simd import elementary, rounding, wide
from kernels.simd.tracing import DOUBLE, INT64, current_builder, traced, writing
from kernels.table import CLOCK, STEP, TIME, Layout, Traits

_ARITHMETICS = {"plain": elementary, "wide": wide, "rounding": rounding}
_engines: list[Any] = []  # they own the code


@contextmanager
def _routine(module: Any, name: str, rows: int, numbers: int = 0) -> Iterator[tuple[Any, ...]]:
    """Write a routine for groups of ``rows`` rows. Gives the groups, and the rows that it takes."""
    kind = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer(), *[INT64] * (1 + numbers)])
    function = ir.Function(module, kind, name)
    function.attributes.add("nounwind")
    memory, count, *arguments = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    with writing(builder):
        yield Groups(memory, count, rows), *map(Row, arguments)
    builder.ret_void()


def _functions(source: str, arithmetic: str) -> dict[str, Any]:
    names = _ARITHMETICS[arithmetic].FUNCTIONS | {"traced": traced}
    exec(source, names)
    return dict(names)


def pointwise(module: Any, source: str, arithmetic: str, n: int, m: int) -> None:
    """The rows are t, the state, the parameters, and then the results.

    In wide arithmetic the state is coordinates, and their signs come after the parameters. In
    rounding arithmetic the results are the bounds.
    """
    function = _functions(source, arithmetic)["function"]
    with _routine(module, "function", 0) as (groups,):
        w = Group(groups.memory)
        t, x, p, end = w[0], w[1, n], w[1 + n, m], 1 + n + m
        if arithmetic == "wide":
            w[end + n] = wide.rates(lambda x: function(t, x, p), x, w[end, n])
        elif arithmetic == "rounding":
            t, *x = (rounding.Rounded(value, abs(value)) for value in (t, *x))
            w[end] = [rounding.rounded(value).bound for value in function(t, x, p)]
        else:
            w[end] = function(t, x, p)


class Model:
    """What a method needs of the equations."""

    def __init__(self, module: Any, source: str, at: Layout, traits: Traits) -> None:
        self._functions = _functions(source, "wide" if traits.deep else "plain")
        self._at, self._traits, self._module = at, traits, module
        self._constants = at.constants, at.state - at.constants
        self._clocks = at.clocks, at.scratch - at.clocks
        with _routine(module, "slope", at.rows, 2) as (groups, node, target):
            for w in groups:
                w[target] = self.field(w, w[node, at.n])

    def field(self, w: Group, x: Any) -> Any:
        """The rates at the clock's time, written out in place."""

        def rates(x: Any) -> Any:
            return self._functions["field"](w[self._clocks], x, w[self._constants])

        if not self._traits.deep:
            return np.array([traced(rate) for rate in rates(x)], object)
        relative = enumerate(self._traits.relative)
        signs = [w[self._at.sign + i] if may else None for i, may in relative]
        return np.array(wide.rates(rates, x, signs), object)

    def slope(self, groups: Groups, node: Row | int, target: Row | int) -> None:
        """Store the rates at a node, by a call: the code of the field is not repeated."""
        builder = current_builder()
        rows = [
            builder.add(row.first, INT64(row.offset)) if isinstance(row, Row) else INT64(row)
            for row in (node, target)
        ]
        builder.call(self._module.globals["slope"], [groups.memory, groups.count, *rows])

    def start_clock(self, groups: Groups) -> None:
        for w in groups if self._clocks[1] else ():
            w[CLOCK] = 0.0

    def move_clock(self, groups: Groups, steps: float) -> None:
        """Terms of time alone are computed once for each time at which the field is wanted."""
        for w in groups if self._clocks[1] else ():
            w[CLOCK] = elapsed = w[CLOCK] + steps
            time = w[TIME] + elapsed * w[STEP]
            w[self._at.clocks] = self._functions["clock"](time, w[self._constants])


def stepping(module: Any, source: str, at: Layout, traits: Traits) -> None:
    """The routines of `kernels.table.Routines`."""
    method = importlib.import_module(f"kernels.methods.{traits.method}")
    model = Model(module, source, at, traits)
    with _routine(module, "begin", at.rows) as (groups,):
        model.start_clock(groups)
        model.move_clock(groups, 0.0)
        model.slope(groups, at.state, at.state + at.n)
    with _routine(module, "attempt", at.rows) as (groups,):
        method.burst(model, groups, at)
        for w in groups:
            control.assess(w, at, traits, method)
    with _routine(module, "commit", at.rows) as (groups,):
        for w in groups:
            control.commit(w, at, traits, method)


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = cache.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # As numba does: on x86 only static relocation works in a JIT.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=reloc, jit=True)


@functools.cache
def addresses(write: Callable[..., None], names: tuple[str, ...], *recipe: Any) -> tuple[int, ...]:
    """Where the named routines of ``write(module, *recipe)`` lie, compiled for this processor."""

    def compiled() -> str:
        module = ir.Module()
        module.triple = llvm.get_process_triple()
        write(module, *recipe)
        with global_compiler_lock:  # LLVM's context is shared with numba
            code = _target().emit_object(llvm.parse_assembly(str(module)))
        return base64.b64encode(code).decode()

    code = base64.b64decode(cache.remembered(repr((write.__name__, recipe)), compiled))
    with global_compiler_lock:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return tuple(engine.get_function_address(name) for name in names)
