"""What a model becomes in the long run, once a single dose or a ramp has died away.

A function of t without sines, `mod` or `floor` is monotone in the end, so two very late times show
its limit. Each is asked in some cells of the study: ``values`` holds their parameters.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from sweep.errors import listed
from sweep.model import expression
from sweep.model.expression import Call, Expression, product
from sweep.model.model import LONG_RUN, Late, Model
from sweep.model.periods import REPEATING

_LATE = LONG_RUN**0.5
_SAME = 1e-7  # of a value: so t/(K + t) and 1/sqrt(t) have their limits

_Form = tuple[Expression, tuple[Expression, ...]]  # a tree, and the functions of t that it has lost


def with_late_form(model: Model, values: Mapping[str, Any]) -> Model:
    """The model itself, unless some use of t dies away, or has an amplitude of zero."""
    limits = _Limits(model, values)
    equations, dropped = zip(*map(limits.of, model.equations), strict=True)
    return ending_in(model, equations, tuple(dict.fromkeys(chain(*dropped))))


def ending_in(
    model: Model, equations: tuple[Expression, ...], fading: tuple[Expression, ...]
) -> Model:
    """The model with these as its equations in the long run."""
    if equations == model.equations:
        return model
    return dataclasses.replace(model, late=Late(equations, fading))


def described(model: Model) -> Iterator[str]:
    """How its use of t was read, in words."""
    late = model.in_the_long_run
    if model.late and model.late.fading:
        terms = listed(map(expression.text, model.late.fading))
        yield f"Attractors and equilibria are those of the long run, past the changes of {terms}."
    elif "t" in model.used - late.used:
        yield "At the study's values t has no effect, so the model is autonomous."
    if late.forcing_period is not None:
        yield f"The forcing has the period {expression.text(late.forcing_period)}."


class _Limits:
    def __init__(self, model: Model, values: Mapping[str, Any]) -> None:
        self._model, self._values = model, {name: values[name] for name in model.parameters}
        self._state = {name: values[name] for name in model.names}
        self._moving = expression.depending(model.names, model.definitions)
        timed = expression.depending(["t"], model.definitions)
        self._written = expression.written_out(
            {name: tree for name, tree in model.definitions.items() if name in timed}
        )

    def of(self, tree: Expression) -> _Form:
        late, fading = self._late(whole := expression.substituted(tree, self._written))
        return tree if late == whole else late, fading

    def _late(self, tree: Expression) -> _Form:
        """The smallest parts that have a limit are replaced, so parameters keep their place."""
        if not isinstance(tree, Call) or "t" not in expression.names(tree):
            return tree, ()
        function, given = tree.function, tree.arguments
        if function == "product" and any(self._fixed(factor) == 0 for factor in given):
            return 0.0, ()
        parts, dropped = zip(*map(self._late, given), strict=True)
        if function == "if" and (holds := self._fixed(parts[0])) is not None:
            otherwise = Call("if", given[2:]) if given[3:] else given[2]
            late, fading = self._late(given[1] if holds else otherwise)
            return late, dropped[0] + fading
        untimed = "t" not in expression.names(late := Call(function, parts))
        # Limits of zero may not be divided, nor have their logarithm taken.
        if untimed and np.isfinite(self._at(late, 0.0)).any():
            return late, tuple(chain(*dropped))
        # Factors such as t and exp(-t) have a limit only together.
        own = [*filter(self._is_of_time, given if function == "product" else [tree])]
        rest = [k for k, part in enumerate(given) if function == "product" and part not in own]
        if (limit := self._limit(own)) is not None:
            fading = product(own), *chain(*(dropped[k] for k in rest))
            return product([*(parts[k] for k in rest), limit]), fading
        return (tree, ()) if untimed else (late, tuple(chain(*dropped)))

    def _is_of_time(self, tree: Expression) -> bool:
        return "t" in (names := expression.names(tree)) and self._moving.isdisjoint(names)

    def _at(self, tree: Expression, t: float) -> Any:
        return self._model.evaluate(tree, self._values | self._state | {"t": t})

    def _fixed(self, tree: Expression) -> float | None:
        """Its value, if it holds only parameters that are the same in all cells."""
        inputs = self._model.inputs([tree])
        if inputs <= self._values.keys() and not any(np.ptp(self._values[p]) for p in inputs):
            return float(np.max(self._at(tree, 0.0)))
        return None

    def _limit(self, factors: list[Expression]) -> Expression | None:
        """Of their product. If some of them swing, the others must tend to zero."""
        if not self._is_of_time(tree := product(factors)):
            return None
        late, later = (self._at(tree, t) for t in (_LATE, LONG_RUN))
        if _repeats(tree):
            dies = self._limit([factor for factor in factors if not _repeats(factor)]) == 0
            return 0.0 if dies and np.all(np.abs(later) < _SAME) else None
        vanishes = np.abs(later) <= _SAME * np.abs(late)
        if not np.all(np.isfinite(late + later) & (vanishes | np.isclose(late, later, _SAME, 0))):
            return None
        limit = np.where(vanishes, 0.0, later)
        if np.ptp(limit) == 0 and (limit.max() % 1 == 0 or self._model.inputs([tree]) == {"t"}):
            return float(limit.max())
        return expression.substituted(tree, {"t": LONG_RUN})


def _repeats(tree: Expression) -> bool:
    calls = (part for part in expression.walk(tree) if isinstance(part, Call))
    return any(call.function in REPEATING and "t" in expression.names(call) for call in calls)
