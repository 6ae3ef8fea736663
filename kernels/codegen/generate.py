"""The source of a model's routines: only what depends on the model, as plain Python to trace."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import sympy

from kernels.codegen.emit import Emitter
from kernels.codegen.structure import vanishing, without_cancellation
from kernels.codegen.symbols import Kink, System, T, derivative, numbered


def definition(name: str, inputs: dict[str, int | None], body: Sequence[str]) -> str:
    """A function of packs. ``inputs`` gives the rows to unpack from each argument, if any.

    The arguments are x: state, p: parameters, c: constants, u: terms of time.
    """
    unpack = [
        f"{', '.join(map(str, numbered(prefix, rows)))}, = {prefix}"
        for prefix, rows in inputs.items()
        if rows
    ]
    lines = "".join(f"    {line}\n" for line in (*unpack, *body))
    return f"def {name}({', '.join(inputs)}):\n{lines}"


def function(
    system: System, results: Sequence[sympy.Expr], guarded: Collection[sympy.Expr] = ()
) -> dict[str, Any]:
    """The fields of a `kernels.routines.Function`."""
    n, m = len(system.state), len(system.parameters)
    body = Emitter((T, *system.state), guarded=guarded, switches=True).body(results)
    source = definition("function", {"t": None, "x": n, "p": m}, body)
    return {"source": source, "n": n, "parameters": m, "results": max(len(results), 1)}


def guarded_field(
    system: System, relative: Sequence[bool]
) -> tuple[list[sympy.Expr], set[sympy.Expr]]:
    """The field as it is computed, and the denominators in it that need a guard."""
    rates = [without_cancellation(rate) for rate in system.field]
    small = {x for x, chosen in zip(system.state, relative, strict=True) if chosen}
    return rates, vanishing(rates, small)


def stepper(system: System, relative: Sequence[bool]) -> dict[str, Any]:
    """The field for a method's stages, with terms of parameters and of time alone taken out."""
    constants: dict[sympy.Expr, str] = {}
    clocks: dict[sympy.Expr, str] = {}

    def slot(slots: dict[sympy.Expr, str], prefix: str) -> Callable[[sympy.Expr], str]:
        return lambda e: slots.setdefault(e, f"{prefix}{len(slots)}")

    def hoist(e: sympy.Expr) -> str:
        return (slot(clocks, "u") if e.has(T) else slot(constants, "c"))(e)

    rates, guarded = guarded_field(system, relative)
    field_body = Emitter(system.state, hoist, guarded).body(rates)
    clock_body = Emitter([T], slot(constants, "c")).body(list(clocks))
    n, m, k = len(rates), len(constants), len(clocks)
    source = definition("clock", {"t": None, "c": m}, clock_body)
    source += "\n" + definition("field", {"u": k, "x": n, "c": m}, field_body)
    values = function(system, list(constants))
    return {"source": source, "constants": values, "slots": m, "clocks": k}


def field(system: System, relative: Sequence[bool]) -> dict[str, Any]:
    return function(system, *guarded_field(system, relative))


def jacobian_entries(system: System) -> list[sympy.Expr]:
    return [derivative(without_cancellation(f), x) for f in system.field for x in system.state]


def jacobian(system: System) -> dict[str, Any]:
    return function(system, jacobian_entries(system))


def multilinear(system: System, degree: int) -> dict[str, Any]:
    """A higher derivative of the field. The vectors that it acts on follow the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters = numbered("p", m + degree * n)
    rates = [without_cancellation(rate) for rate in system.field]
    for k in range(degree):
        pairs = list(zip(system.state, parameters[m + k * n :], strict=False))
        rates = [sympy.Add(*(u * derivative(rate, x) for x, u in pairs)) for rate in rates]
    return function(System(system.state, parameters, ()), rates)


def with_gradient(system: System, expression: sympy.Expr) -> dict[str, Any]:
    """An expression, followed by its derivative in each variable."""
    return function(system, [expression, *(derivative(expression, x) for x in system.state)])


def with_tangents(system: System, count: int) -> System:
    """The system followed by ``count`` copies of its variational equation, v' = J v."""
    n, entries = len(system.state), jacobian_entries(system)
    state = numbered("x", n * (count + 1))
    rates = [
        sympy.Add(*(entries[i * n + j] * state[(k + 1) * n + j] for j in range(n)))
        for k in range(count)
        for i in range(n)
    ]
    return System(state, system.parameters, (*system.field, *rates))


def first_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The field, its derivative in the state and some parameters, and where its kinks switch."""
    rates = [without_cancellation(rate) for rate in system.field]
    place = [*system.state, *(system.parameters[k] for k in ranged)]
    kinks = {kink for rate in rates for kink in rate.atoms(Kink) if kink.has(*place)}
    switches = sorted((kink.args[0] - sum(kink.args[1:]) for kink in kinks), key=str)
    return function(system, [*rates, *(derivative(f, x) for f in rates for x in place), *switches])


def second_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The derivatives of J v and of the gradient of v . f. The vector follows the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters = numbered("p", m + n)
    place, vector = [*system.state, *(system.parameters[k] for k in ranged)], parameters[m:]
    slopes = [[derivative(without_cancellation(f), x) for x in place] for f in system.field]
    right = [
        sympy.Add(*(v * entry for v, entry in zip(vector, row, strict=False))) for row in slopes
    ]
    left = [
        sympy.Add(*(v * entry for v, entry in zip(vector, column, strict=True)))
        for column in zip(*slopes, strict=True)
    ]
    return function(
        System(system.state, parameters, ()),
        [derivative(e, x) for e in (*right, *left) for x in place],
    )
