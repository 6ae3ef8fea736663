"""The source of a model's routines: only what depends on the model, as plain Python to trace."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

from kernels.codegen import graph, pulses, rewrite, switches
from kernels.codegen.derivatives import along, gradients, matrix
from kernels.codegen.emit import definition
from kernels.codegen.filippov import Filippov
from kernels.codegen.graph import KINKS, ZERO, Event, Node, System, T, add, mask, numbered, ordered
from kernels.codegen.structure import vanishing
from kernels.simd import elementary
from kernels.table import SHARED_LATCHES


def function(system: System, results: Sequence[Node]) -> dict[str, Any]:
    """The fields of a `kernels.routines.Function`."""
    n, m = len(system.state), len(system.parameters)
    source = definition("function", "txp", results, mask([T, *system.state]))
    return {"source": source, "n": n, "parameters": m, "results": len(results)}


def _guarded_field(system: System, relative: Sequence[bool]) -> list[Node]:
    small = [x for x, chosen in zip(system.state, relative, strict=False) if chosen]
    return rewrite.guarded(system.field, vanishing(system.field, small))


class _Slots(dict[Node, Node]):
    """A symbol for each expression that is computed beforehand."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def __call__(self, e: Node) -> Node:
        return self.setdefault(e, graph.symbol(f"{self._prefix}{len(self)}"))

    def position(self, e: Node) -> int:
        return int(self(e).value[1:])


def _for_stepping(system: System, relative: Sequence[bool]) -> list[Node]:
    return switches.with_corners_as_switches(_guarded_field(system, relative), system.flowing)


def _with_rule(system: System, relative: Sequence[bool]) -> tuple[System, Filippov]:
    """The system with its switches in the state latched, if it has any."""
    rule = Filippov(dataclasses.replace(system, field=tuple(_for_stepping(system, relative))))
    return (dataclasses.replace(system, field=rule.field) if rule else system), rule


def stepper(system: System, relative: Sequence[bool], tangents: int = 0) -> dict[str, Any]:
    """The field for a method's stages, with terms of parameters and of time alone taken out.

    Switches are taken out too. See `kernels.methods.switching` for them and for events.
    """
    n, (system, rule) = len(system.state), _with_rule(system, relative)
    system = _with_tangents(system, tangents, rule) if tangents else system
    constants, clocks, state = _Slots("c"), _Slots("u"), mask(system.state)
    flowing = system.flowing | mask(rule.symbols)
    rates = switches.with_corners_as_switches(_guarded_field(system, relative), flowing)
    levels = switches.with_moments([event.level for event in system.events], flowing)
    jumps = switches.in_time([*rates, *levels], flowing)
    symbols = numbered("s", len(rule.symbols) + len(jumps))
    latches = dict(zip(jumps, symbols[len(rule.symbols) :], strict=True))
    time = mask([T, switches.TICK, *symbols])
    rates, levels = (graph.substituted(roots, latches) for roots in (rates, levels))

    def defined(name: str, arguments: str, results: Sequence[Node]) -> str:
        return definition(name, arguments, rewrite.hoisted(results, time | state, constants))

    stage = rewrite.collected(rates, state)
    stage = rewrite.hoisted(stage, state, lambda e: (clocks if e.inputs & time else constants)(e))
    source = defined("clock", "tsc", list(clocks)) + definition("field", "uxc", stage)
    if symbols or system.events:
        orders = [[gap for jump in jumps for gap in switches.gaps(jump)]]
        for _ in range(3):
            orders.append(switches.rates(orders[-1]))
        margins = [switches.margin(level, flowing) for level in levels if level.inputs & flowing]
        speeds = {T: graph.ONE, **dict(zip(system.state, rates, strict=True))}
        nearing, of_rule = along(margins, speeds), rule.margins()
        for own, more in zip((margins, nearing), of_rule, strict=True):
            own.extend(graph.substituted(more, latches))
        source += defined("switches", "tdxc", jumps)
        source += defined("gaps", "tdxc", [e for each in zip(*orders, strict=True) for e in each])
        source += defined("levels", "tsxc", levels) + defined("margins", "tsxc", margins)
        source += defined("nearing", "tsxc", nearing)
    vectors = [system.state[(k + 1) * n :][:n] for k in range(tangents)]
    for name, results in rule.functions(vectors).items():
        source += defined(name, "tsxc", graph.substituted(results, latches))
    for k, event in enumerate(system.events):
        source += defined(f"event{k}", "tsxc", list(event.values.values()))
    conditions = graph.substituted([gap for e in jumps for gap in switches.gaps(e)], latches)
    conditions = graph.substituted([*conditions, *levels], {switches.TICK: ZERO})
    written = graph.substituted(rule.written, latches) if rule else rates
    if shapes := pulses.of([*written, *conditions], state):
        source += defined("pulses", "tsxc", shapes)
    totals = [[(i, constants.position(k)) for i, k in total.items()] for total in system.totals]
    return {
        "source": source,
        "totals": totals,
        "constants": function(system, list(constants)),
        "sizes": [
            len(constants),
            len(clocks),
            len(symbols),
            len(system.events),
            len(shapes) // 2,
            len(rule.gaps),
        ],
        "events": [
            [
                list(e.values),
                bool(e.level.inputs & flowing),
                switches.feeds_back(system, e),
                e.initially,
                e.from_trigger,
                e.persistent,
            ]
            for e in system.events
        ],
    }


def held(
    system: System, relative: Sequence[bool], modes: Sequence[float], rate: float, derivative: bool
) -> dict[str, Any]:
    """`Filippov.drawn_back` under these latches, or its Jacobian."""
    rule = _with_rule(system, relative)[1]
    latches = dict(zip(rule.symbols[SHARED_LATCHES:], map(graph.node, modes), strict=False))
    rates = graph.substituted(rule.drawn_back(rate), latches)
    return function(system, matrix(rates, system.state) if derivative else rates)


def levels(system: System) -> dict[str, Any]:
    return function(system, [event.level for event in system.events])


def switch_times(system: System) -> dict[str, Any]:
    """Of the switches that come once."""
    roots = [*system.field, *(event.level for event in system.events)]
    return function(system, switches.after_the_last(roots, mask(system.state))[1])


def linearised(
    source: str, n: int, m: int, k: int, latches: int
) -> tuple[str, list[tuple[int, int]]]:
    """From a stepper's source, that of its derivatives, and the row and column of each.

    Column ``n`` is time. Those that are zero everywhere are left out.
    """
    names: dict[str, Any] = {f: functools.partial(graph.call, f) for f in elementary.FUNCTIONS}
    exec(source, names := names | {"traced": graph.node})
    x, c, u = numbered("x", n), numbered("c", m), numbered("u", k)
    rates, terms = (
        list(map(graph.node, results))
        for results in (names["field"](u, x, c), names["clock"](T, numbered("s", latches), c))
    )
    drifts = along(rates, dict(zip(u, along(terms, {T: graph.ONE}), strict=True)))
    entries = {(i, j): e for i, row in enumerate(gradients(rates, x)) for j, e in row.items()}
    entries |= {(i, n): drift for i, drift in enumerate(drifts) if drift is not ZERO}
    return definition("derivatives", "tsuxc", list(entries.values())), list(entries)


def field(system: System, relative: Sequence[bool]) -> dict[str, Any]:
    return function(system, _guarded_field(system, relative))


def jacobian(system: System) -> dict[str, Any]:
    return function(system, matrix(system.field, system.state))


def multilinear(system: System, degree: int) -> dict[str, Any]:
    """A higher derivative of the field. The vectors that it acts on follow the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters, rates = numbered("p", m + degree * n), list(system.field)
    for k in range(degree):
        rates = along(rates, dict(zip(system.state, parameters[m + k * n :], strict=False)))
    return function(System(system.state, parameters, ()), rates)


def with_gradient(system: System, expression: Node) -> dict[str, Any]:
    """An expression, followed by its derivative in each variable."""
    return function(system, [expression, *matrix([expression], system.state)])


def outputs(system: System, relative: Sequence[bool], results: Sequence[Node]) -> dict[str, Any]:
    """Each result, and its rate of change.

    After the parameters come the variables' own rates, and then any latches of `Filippov`.
    """
    n, m, rule = len(system.state), len(system.parameters), _with_rule(system, relative)[1]
    parameters = numbered("p", m + n + len(rule.symbols))
    if rule:
        results = _for_stepping(dataclasses.replace(system, field=tuple(results)), relative)
        latches = dict(zip(rule.symbols, parameters[m + n :], strict=True))
        results = graph.substituted(rule.weighted(results), latches)
    rates = along(results, {T: graph.ONE, **dict(zip(system.state, parameters[m:], strict=False))})
    values = _guarded_field(dataclasses.replace(system, field=tuple(results)), relative)
    pairs = zip(values, rates, strict=True)
    return function(System(system.state, parameters, ()), [e for pair in pairs for e in pair])


def at_unit_speed(system: System, relative: Sequence[bool], angles: Sequence[bool]) -> System:
    """The same orbits, with their length in place of time.

    After the parameters come the direction, the speed below which an orbit slows down after all,
    and the middle and the width of a frame. Outside it, the unit of length grows so fast that no
    excursion is long. An angle never leaves it.
    """
    n, m, rates = len(system.state), len(system.parameters), _guarded_field(system, relative)
    parameters = numbered("p", m + 2 + 2 * n)
    direction, rest, *frame = parameters[m:]
    sides = zip(system.state, frame[:n], frame[n:], angles, strict=True)
    units = [
        width if angle else width * (1 + ((x - middle) / width) ** 2)
        for x, middle, width, angle in sides
    ]
    parts = [rest, *(rate / unit for rate, unit in zip(rates, units, strict=True))]
    pace = direction / graph.call("sqrt", add(part * part for part in parts))
    return System(system.state, parameters, tuple(rate * pace for rate in rates))


def has_kinks(results: Sequence[Node]) -> bool:
    return any(e.op in KINKS for e in ordered(results))


def _with_tangents(system: System, count: int, rule: Filippov) -> System:
    """The system followed by ``count`` copies of its variational equation, v' = J v."""
    n, rows = len(system.state), gradients(system.field, system.state)
    state = numbered("x", n * (count + 1))
    rates = [_applied(row, state[(k + 1) * n :]) for k in range(count) for row in rows]
    vectors = [state[(k + 1) * n :][:n] for k in range(count)]
    events = tuple(_carrying(system, event, vectors, rule) for event in system.events)
    return System(state, system.parameters, (*system.field, *rates), events)


def _carrying(
    system: System, event: Event, vectors: Sequence[Sequence[Node]], rule: Filippov
) -> Event:
    """The event, acting on tangent vectors too. A neighbour meets it a little sooner or later."""
    x, values = system.state, dict(event.values)
    after = [values.get(i, own) for i, own in enumerate(x)]
    speeds = {T: graph.ONE, **dict(zip(x, system.field, strict=True))}
    margin = switches.margin(event.level, mask(x))
    onward = graph.substituted(
        system.field, rule.setting({x[i]: value for i, value in values.items()})
    )
    kicks = [a - b for a, b in zip(along(after, speeds), onward, strict=True)]
    for k, vector in enumerate(vectors):
        nearer, *moved = along([margin, *after], dict(zip(x, vector, strict=True)))
        delay = -nearer / along([margin], speeds)[0] if nearer is not ZERO else ZERO
        for i, (value, kick) in enumerate(zip(moved, kicks, strict=True)):
            values[(k + 1) * len(x) + i] = value + kick * delay
    # Its variable is set with each part of a tangent: a logarithm's unit may change.
    return dataclasses.replace(event, values=dict(enumerate(after)) | values)


def _applied(row: dict[int, Node], vector: Sequence[Node]) -> Node:
    return add(entry * vector[j] for j, entry in row.items())


def first_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The field, its derivative in the state and some parameters, and where its kinks switch."""
    place = [*system.state, *(system.parameters[k] for k in ranged)]
    kinks = [e for e in ordered(system.field) if e.op in KINKS and e.inputs & mask(place)]
    gaps = [
        graph.call("sin", kink.args[0] * math.pi) if kink.op == "floor" else switches.gaps(kink)[0]
        for kink in kinks
    ]
    return function(system, [*system.field, *matrix(system.field, place), *gaps])


def second_derivatives(system: System, ranged: Sequence[int]) -> dict[str, Any]:
    """The derivatives of J v and of the gradient of v . f. The vector follows the parameters."""
    n, m = len(system.state), len(system.parameters)
    parameters = numbered("p", m + n)
    place, vector = [*system.state, *(system.parameters[k] for k in ranged)], parameters[m:]
    right = along(system.field, dict(zip(system.state, vector, strict=True)))
    left = matrix([_applied(dict(enumerate(system.field)), vector)], place)
    return function(System(system.state, parameters, ()), matrix([*right, *left], place))
