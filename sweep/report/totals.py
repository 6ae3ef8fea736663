"""The totals that the model conserves, and the definitions that were kept nonnegative."""

from collections.abc import Iterator

import numpy as np

from sweep.errors import listed
from sweep.model import expression, totals
from sweep.model.expression import Expression
from sweep.model.names import pretty
from sweep.report.blocks import Section, number
from sweep.results.view import View
from sweep.systems.needs import Need

_MOST = 12


def sections(view: View) -> Iterator[Section]:
    reduced, lines = view.reduced, []
    named = totals.as_moieties(reduced.totals)
    for terms in named[:_MOST]:
        value = (
            f" = {_value(view, totals.written(terms, reduced.starts))}" if reduced.is_fixed else ""
        )
        lines.append(_text(totals.written(terms)) + value)
    if len(named) > _MOST:
        lines.append(f"and {len(named) - _MOST} more")
    needs = {kind.need for kind in view.analyses}
    steady = view.tree.attrs["totals_fixed"] and needs & {Need.STEADY_PROBLEM, Need.CONTINUATION}
    if named and steady:
        lines.append(
            "Give every variable a start under [initial] to fix these. Until then the equilibria "
            "form lines or surfaces."
            if not reduced.is_fixed
            else "The swept starts change these. Equilibria are those at the values above."
            if reduced.varies
            else "The start fixes these. Equilibria are given at those values, without the zero "
            "eigenvalue that each total adds."
        )
    if reduced.inferred and steady:
        names = listed(pretty(variable.name) for variable in reduced.inferred)
        lines.append(
            f"As the rest of a total, {names} cannot fall below zero, so equilibria where one is "
            "negative are left out. Bounds under [variables] override that."
        )
    if lines:
        yield Section("Conserved totals", lines)


def _text(tree: Expression) -> str:
    spelled = {name: pretty(name) for name in expression.names(tree)}
    return expression.text(expression.substituted(tree, spelled))


def _value(view: View, tree: Expression) -> str:
    """A number, or a parameter, or else what it is at one cell and what it changes with."""
    values = view.held_values
    varied = [*view.axes, *view.spans]
    value = float(expression.evaluate(tree, values))

    def at(name: str) -> float:
        return float(expression.evaluate(tree, {**values, name: 1.37 * values[name] + 0.1}))

    moving = [
        n
        for n in sorted(expression.names(tree))
        if n in varied and not np.isclose(at(n), value, 1e-12, 0)
    ]
    if not moving:
        return number(value, 10)
    if len(moving) == 1 and np.allclose(
        [value, at(moving[0])], [values[moving[0]], 1.37 * value + 0.1], 1e-12, 0
    ):
        return pretty(moving[0])
    return f"{number(value, 10)} at {view.where({name: values[name] for name in moving})}"
