"""The period of a forcing, from the sines, `mod` and `floor` of t, and from repeated events.

Samples could not tell half a period from a whole one where a pulse is short. So a period is proved
on the trees, in some cells of the study: ``values`` holds their parameters.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.model import expression
from sweep.model.expression import COMPARISONS, Call, Expression, product, total
from sweep.model.factoring import parts_of
from sweep.model.model import Model

REPEATING: dict[str, Expression] = {
    **dict.fromkeys(("sin", "cos"), product([2.0, "pi"])),
    **dict.fromkeys(("floor", "ceil", "mod"), 1.0),
    "tan": "pi",
}
"""What each one's argument gains in a turn; for `mod`, in units of its second."""

WHOLE = 1e-12  # of a count: a smaller remainder is rounding
_TIMES = 0.5, *range(1, 13)  # of a term's own period: sin(t)^2 has half of it
_ODD = ("negative", "inverse", "sin", "tan", "sign", "tanh", "sinh", "atan")
_EVEN = ("abs", "cos", "cosh")


def least_period(model: Model, values: Mapping[str, Any]) -> Expression | None:
    """The one formula that gives it in all these cells, whatever their amplitudes; or None."""
    trees, known = _repeating(model, values)
    least = _least(model, trees, known, tried := _tried(model, trees, known), False)
    return next((p for p in tried if np.allclose(model.evaluate(p, known), least, WHOLE, 0)), None)


def least_in_each(model: Model, values: Mapping[str, Any]) -> Any:
    """That of the terms that are not zero in each cell; 0 where they have none in common."""
    trees, known = _repeating(model, values)
    least = _least(model, trees, known, _tried(model, trees, known), True)
    return np.where(np.isfinite(least), least, 0.0)


def is_unforced(model: Model, values: Mapping[str, Any]) -> Any:
    """Whether all terms in t are zero in each cell, so that an arbitrary time is a period."""
    trees, known = _repeating(model, values)
    return functools.reduce(
        np.logical_and, map(_Shift(model, known, math.e**math.e, True).repeats, trees), True
    )


def _repeating(model: Model, values: Mapping[str, Any]) -> tuple[list[Expression], dict[str, Any]]:
    """What must repeat, and the values of all constants."""
    events = [event for event in model.events if event.trigger != "at"]
    trees = [*model.equations, *(tree for event in events for tree in event.trees)]
    trees += [Call("mod", ("t", *event.given)) for event in events if event.trigger == "every"]
    timed = expression.depending(["t"], model.definitions)
    trees = [tree for tree in trees if not timed.isdisjoint(expression.names(tree))]
    return trees, model.with_definitions({name: values[name] for name in model.parameters})


def _tried(model: Model, trees: list[Expression], known: Any) -> list[Expression]:
    own = dict.fromkeys(_in_use(each, known) for tree in trees for each in _periods(model, tree))
    return [product([float(times), period]) for times in _TIMES for period in own]


def _least(
    model: Model, trees: list[Expression], known: Any, tried: list[Expression], silent: bool
) -> Any:
    least: Any = math.inf
    for period in tried:
        if np.any((time := expression.evaluate(period, known)) < least):
            shift = _Shift(model, known, time, silent)
            repeats = functools.reduce(np.logical_and, map(shift.repeats, trees))
            least = np.where(repeats, np.minimum(time, least), least)
    return least


def _in_use(period: Expression, known: Mapping[str, Any]) -> Expression:
    """A frequency may be negative. Where it is zero, nothing is forced and any period will do."""
    values = expression.evaluate(period, known)
    for sign in (1.0, -1.0):
        if np.all(np.isfinite(values) & (sign * values > 0)):
            return product([sign, period])
    frequency = product(expression.as_fraction(period)[1])
    return Call("if", (Call("==", (frequency, 0.0)), 1.0, Call("abs", (period,))))


def _periods(model: Model, tree: Expression) -> Iterator[Expression]:
    for part in parts_of(model, tree):
        if isinstance(part, Call) and part.function in REPEATING:
            if (slope := _slope(model, part.arguments[0])) == 0:
                continue
            above, below = expression.as_fraction(
                product([REPEATING[part.function], *part.arguments[1:]])
            )
            under, over = expression.as_fraction(slope)
            period = _cancelled([*above, *over], [*below, *under])
            if model.inputs([period]) <= set(model.parameters):
                yield period


def _cancelled(above: list[Expression], below: list[Expression]) -> Expression:
    """So that sin(2*pi*t/T) has the period T, as it was typed."""
    for factor in list(below):
        if factor in above:
            above.remove(factor)
            below.remove(factor)
    number = math.prod(factor for factor in below if isinstance(factor, float))
    inverses = [Call("inverse", (factor,)) for factor in below if not isinstance(factor, float)]
    return product([*above, 1 / number, *inverses])


def _slope(model: Model, tree: Expression) -> Expression:
    """Its mean gain in a unit of time, if that is steady. It is a guess, and may be wrong."""
    if not isinstance(tree, Call):
        inner = model.definitions.get(str(tree))
        return float(tree == "t") if inner is None else _slope(model, inner)
    slopes = {k: s for k, part in enumerate(tree.arguments) if (s := _slope(model, part)) != 0}
    if tree.function == "product" and len(slopes) == 1:
        return product([slopes.get(k, part) for k, part in enumerate(tree.arguments)])
    if tree.function in ("sum", "floor", "ceil", "negative") and slopes:
        return product([-1.0 if tree.function == "negative" else 1.0, total([*slopes.values()])])
    return 0.0


class _Shift:
    """What a later time does to each tree: it gains a constant, or changes its sign."""

    def __init__(self, model: Model, known: Mapping[str, Any], time: Any, silent: bool) -> None:
        """With ``silent``, a product repeats in the cells where one of its factors is zero."""
        self._definitions, self._known, self._silent = model.definitions, known, silent
        self._time = time + np.zeros(np.broadcast_shapes(*map(np.shape, known.values())))
        self._of = functools.cache(self._changed)

    def repeats(self, tree: Expression) -> Any:
        gain, sign = self._of(tree)
        return (gain == 0) & (sign == 1)

    def _value(self, tree: Expression) -> Any:
        fixed = expression.names(tree) <= self._known.keys()
        return expression.evaluate(tree, self._known) if fixed else math.nan

    def _changed(self, tree: Expression) -> tuple[Any, Any]:
        """The gain and the sign. The gain is NaN where it does anything else."""
        if not isinstance(tree, Call):
            inner = self._definitions.get(str(tree))
            return (self._time * (tree == "t"), 1) if inner is None else self._of(inner)
        function, parts = tree.function, tree.arguments
        gains, signs = (
            np.array(np.broadcast_arrays(*each, self._time)[:-1])
            for each in zip(*map(self._of, parts), strict=True)
        )
        gain, sign, kept = gains[0], signs[0], (signs == 1).all(axis=0)
        if function in ("sum", "negative", *COMPARISONS):
            gains[int(function != "negative") :] *= 1 if function == "sum" else -1
            gain = gains.sum(axis=0)
            gain = np.where(np.abs(gain) < WHOLE * np.abs(gains).sum(axis=0), 0.0, gain)
            valid = kept & (gain == 0) if function in COMPARISONS else (signs == sign).all(axis=0)
            return np.where(valid, gain, math.nan), sign
        if function == "product":
            gain, off = 0.0, False
            for k, part in enumerate(parts):
                off = off | (self._silent and self._value(part) == 0)
                if np.any(gains[k] != 0):
                    others = self._value(product([*parts[:k], *parts[k + 1 :]]))
                    gain = gain + np.where(gains[k] == 0, 0.0, gains[k] * others)
            return np.where(off, 0.0, gain), np.where(off, 1, signs.prod(axis=0))
        if function in REPEATING and np.any(gain != 0):
            halved = function in ("sin", "cos")  # half a turn changes the sign
            count = gain / self._value(product([REPEATING[function], *parts[1:]])) * (1 + halved)
            whole = kept & (np.abs(count - np.round(count)) <= WHOLE * np.abs(count))
            rest = gain if function in ("floor", "ceil") else 0.0
            return np.where(whole, rest, math.nan), 1 - 2 * (np.round(count) * halved % 2)
        if function == "power":
            odd = self._value(parts[1]) % 2
            sign, kept = np.where(odd == 0, 1, sign), kept | (odd == 0) | (odd == 1)
        valid = (gains == 0).all(axis=0) & (kept | (function in (*_ODD, *_EVEN)))
        return np.where(valid, 0.0, math.nan), 1 if function in _EVEN else sign
