"""From a model's generated source to machine code, by tracing it."""

import functools
import importlib
from collections.abc import Callable, Iterable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from kernels.codegen import cache, enclosing
from kernels.codegen.field import Field
from kernels.codegen.pipelines import target_machine
from kernels.codegen.writing import functions, routine
from kernels.methods import control, newton
from kernels.methods.groups import Group, Groups, span
from kernels.simd import rounding, wide
from kernels.simd.interval import Interval, interval
from kernels.table import Layout, Routines, Traits

_engines: list[Any] = []  # they own the code


def pointwise(module: Any, source: str, arithmetic: str, n: int, m: int, count: int) -> int:
    """The rows are t, the state, the parameters, and then the results.

    In wide arithmetic the state is coordinates, and their signs come after the parameters. In
    rounding arithmetic the results are the bounds. In clean arithmetic, those within theirs are 0.
    In interval arithmetic the upper ends of t and the state come after the parameters, and each
    result takes two rows.
    """
    source = enclosing.sharpened(source, n, m) if arithmetic == "interval" else source
    function = functions(source, arithmetic)["function"]
    with routine(module, "function", 0) as (groups,):
        w = Group(groups.memory)
        t, x, p, end = w[0], w[1, n], w[1 + n, m], 1 + n + m
        results: Iterable[Any]
        if arithmetic == "wide":
            results, end = wide.rates(lambda x: function(t, x, p), x, w[end, n]), end + n
        elif arithmetic in ("rounding", "clean"):
            t, *x = (rounding.Rounded(value, abs(value)) for value in (t, *x))
            bounded = map(rounding.rounded, function(t, x, p))
            results = (r.clean if arithmetic == "clean" else r.bound for r in bounded)
        elif arithmetic == "interval":
            t, *x = map(Interval, (t, *x), w[end, 1 + n])
            found = map(interval, function(t, x, list(map(interval, p))))
            results, end = (bound for each in found for bound in each.bounds), end + 1 + n
        else:
            results = function(t, x, p)
        sparse = "yield 0.0\n" in source  # as most of a large Jacobian is
        for row in span(end, end + count) if sparse else ():
            w[row] = 0.0
        for k, value in enumerate(results):
            if not isinstance(value, float) or value or not sparse:
                w[end + k] = value
    return end + count


def newton_step(module: Any, n: int) -> int:
    for part in (newton.prepare, newton.step):
        with routine(module, part.__name__, 0) as (groups,):
            part(Group(groups.memory), n)
    return newton.rows(n).end


@functools.cache
def routines(source: str, at: Layout, traits: Traits) -> tuple[Layout, Routines]:
    """The layout with all the rows that a model's steps need, and their machine code.

    Step control is half of it. Unless there are switches, models of one layout share that half.
    """
    if at.latches or at.events:
        rows, *found = loaded(_stepping, Routines._fields, source, at, traits)
    else:
        rows, *found = loaded(_stepping, Routines._fields[:-2], source, at, traits)
        found += loaded(_controlling, Routines._fields[-2:], at._replace(rows=rows), traits)[1:]
    return at._replace(rows=rows), Routines(*found)


@functools.cache
def method_of(name: str) -> Any:
    """A module of `kernels.methods`, or something in one."""
    module, _, part = name.partition(".")
    found = importlib.import_module(f"kernels.methods.{module}")
    return getattr(found, part) if part else found


def _stepping(module: Any, source: str, at: Layout, traits: Traits) -> int:
    method = method_of(traits.method)
    model = Field(module, source, at, traits, method)
    at, interpolates = model.at, hasattr(method, "trace")
    switching = model.switching

    def first_slope(groups: Groups) -> None:
        if not interpolates:
            model.start_clock(groups)
            model.move_clock(groups, 0.0)
            groups.call("slope", at.state, at.state + at.n)

    with routine(module, "begin", at.rows) as (groups,):
        if switching:
            for w in groups:
                switching.begin(w)
                if at.switches:  # for `kernels.routines.Stepper.latched`
                    model.slope_now(w, at.state + at.n)
        else:
            first_slope(groups)
    with routine(module, "trace", at.rows) as (groups,):
        for w in groups if interpolates else ():
            method.trace(w, at)
    with routine(module, "attempt", at.rows) as (groups,):
        model.resolve_pulses(groups, method.STEPS)
        if switching:
            for w in groups:
                switching.limit(w)
            first_slope(groups)
        method.burst(model, groups, at)
        if traits.deep or (switching and switching.watches):
            groups.call("trace")
    return _controlling(module, at, traits, switching) if switching else at.rows


def _controlling(module: Any, at: Layout, traits: Traits, switching: Any = None) -> int:
    method = method_of(traits.method)
    with routine(module, "assess", at.rows) as (groups,):
        control.assess(groups, at, traits, method)
        if switching:
            for w in groups:
                switching.assess(w)
    with routine(module, "commit", at.rows) as (groups,):
        control.commit(groups, at, traits, method, switching)
        if switching:
            for w in groups:
                switching.end(w)
    return at.rows


@functools.cache
def loaded(write: Callable[..., int], names: tuple[str, ...], *recipe: Any) -> tuple[int, ...]:
    """Compile ``write(module, *recipe)`` for this processor.

    Gives the rows of work memory that it needs, and then where each named routine lies.
    """

    def compiled() -> bytes:
        module = ir.Module()
        module.triple = llvm.get_process_triple()
        rows = write(module, *recipe)
        with global_compiler_lock:  # LLVM's context is shared with numba
            code = target_machine().emit_object(llvm.parse_assembly(str(module)))
        return b"%d %b" % (rows, code)

    rows, code = cache.remembered(repr((write.__name__, recipe)), compiled).split(b" ", 1)
    with global_compiler_lock:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return int(rows), *(engine.get_function_address(name) for name in names)
