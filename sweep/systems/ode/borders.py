"""The borders that no cell can cross, of any shape: x = pi under sin(x), or a circle.

A border is where some part of an equation cancels, and the flow runs along it. Unlike the ends of
`sweep.model.ends`, it has no complement, so the distance to it has only the digits of the state.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.model import expression
from sweep.model.expression import Call, Expression
from sweep.model.factoring import parts_of
from sweep.model.model import Model
from sweep.numerics.newton import newton
from sweep.numerics.rows import some

_CANCELLING = ("sum", "log", "sin", "cos", "tan")
_DIFFERENCE = math.sqrt(sys.float_info.epsilon)  # the relative step for a slope
_BESIDE = math.sqrt(_DIFFERENCE)  # a relative distance that is far above a slope's error
_CLEARLY = math.sqrt(_BESIDE)  # a ratio that is far above the error of a difference over that
_TRIALS, _STEPS = 32, 12  # random points, and Newton steps from each


@dataclass(frozen=True)
class _Formulas:
    """Trees as functions of the variables ``names``. All else that they use is ``fixed``."""

    trees: Sequence[Expression]
    names: tuple[str, ...]
    definitions: Mapping[str, Expression]

    @classmethod
    def of(cls, model: Model, trees: Sequence[Expression], names: tuple[str, ...]) -> "_Formulas":
        used = expression.reached(trees, model.definitions)
        return cls(trees, names, {k: tree for k, tree in model.definitions.items() if k in used})

    def __call__(self, x: Floats, fixed: Mapping[str, Any]) -> Floats:
        known = {**fixed, **dict(zip(self.names, np.moveaxis(x, -1, 0), strict=True))}
        for name, tree in self.definitions.items():
            known[name] = expression.evaluate(tree, known)
        blank = np.zeros(x.shape[:-1])
        return np.stack([expression.evaluate(tree, known) + blank for tree in self.trees], -1)


@dataclass(frozen=True)
class Border:
    """Where ``level`` is zero. Its states have a column for each variable that it uses."""

    level: _Formulas
    columns: list[int]  # of those, in the model's state
    curved: bool = False

    def offset(self, x: Floats, fixed: Mapping[str, Any]) -> tuple[Floats, Floats, Floats]:
        """The way to it as a share of the state, its unit normal, and the slope of the level."""
        steps = _DIFFERENCE * np.where(x != 0, np.abs(x), np.abs(x).max(axis=1, keepdims=True))
        levels = self.level(x + np.eye(x.shape[1] + 1)[:, None, 1:] * steps, fixed)[..., 0]
        gradient = (levels[1:] - levels[0]).T / steps
        slope = np.linalg.norm(gradient, axis=1)
        return levels[0] / np.abs(gradient * x).sum(axis=1), gradient / slope[:, None], slope


def find(model: Model) -> list[Border]:
    """Those whose pull can change, so that a cell may come very near to one and then leave."""
    guesses: dict[Expression, Border] = {}
    for name, rate in zip(model.names, model.equations, strict=True):
        for part in parts_of(model, rate):
            cancels = isinstance(part, Call) and part.function in _CANCELLING
            if cancels and name in (used := expression.reached([part], model.definitions)):
                names = tuple(filter(used.__contains__, model.names))
                columns = [*map(model.names.index, names)]
                guesses[part] = Border(_Formulas.of(model, [part], names), columns)
    with np.errstate(all="ignore"):
        return [border for guess in guesses.values() if (border := _tried(model, guess))]


def _tried(model: Model, guess: Border) -> Border | None:
    """The flow must run along it, and draw cells to it at a rate that is not constant.

    That is asked at random pairs of nearby points. Parameters of unknown sign get either.
    """
    random = np.random.default_rng(0)
    fixed = {name: random.uniform(1, 2, _TRIALS) for name in ("t", *model.names, *model.parameters)}
    for name in (name for name in model.parameters if name not in model.positive):
        fixed[name][::2] *= random.choice([1, -1], _TRIALS // 2)
    x = np.column_stack([fixed[name] for name in guess.level.names])
    x, normal, pull = _landed(model, guess, x * np.geomspace(4, 0.1, _TRIALS)[:, None], fixed)
    if not (on := np.isfinite(pull)).any():
        return None
    fixed |= {name: fixed[name] * random.uniform(1, 2, _TRIALS) for name in model.names}
    _, turned, changed = _landed(model, guess, x * random.uniform(1, 1.1, x.shape), fixed)
    timed = "t" in expression.reached(
        [model.equations[i] for i in guess.columns], model.definitions
    )
    if not timed and not (np.abs(changed / pull - 1) > _CLEARLY).any():
        return None
    bend = np.abs(np.abs(turned) - np.abs(normal))[on]
    return replace(guess, curved=bool((bend > _BESIDE).any()))


def _landed(
    model: Model, border: Border, x: Floats, fixed: dict[str, Floats]
) -> tuple[Floats, Floats, Floats]:
    """Points on it, its normal, and the growth rate of the distance; NaN if the flow crosses."""

    def correction(rows: Indices, x: Floats, _: int) -> tuple[Floats, Flags]:
        way, normal, _slope = border.offset(x, {k: values[rows] for k, values in fixed.items()})
        return -way[:, None] * _across(x, normal), np.abs(way) < _DIFFERENCE

    x, found = newton(correction, np.arange(len(x)), x, _STEPS)
    variables = (model.variables[i] for i in border.columns)
    found &= ~some((x < 0) & [bool(v.nonnegative or v.species) for v in variables])
    normal = border.offset(x, fixed)[1]
    step = _BESIDE * _across(x, normal)
    rates = _Formulas.of(model, [model.equations[i] for i in border.columns], border.level.names)
    on, beside = (rates(np.array([x, x + step]), fixed) * normal).sum(axis=-1)
    along = found & (np.abs(on) < _CLEARLY * np.abs(beside))
    found = along & (2 * along.sum() > found.sum())  # at a few points, it may be so by chance
    return x, normal, np.where(found, beside / np.linalg.norm(step, axis=1), np.nan)


def _across(x: Floats, normal: Floats) -> Floats:
    """The step along the normal that changes the way to the border by 1."""
    return np.asarray(normal * np.abs(normal * x).sum(axis=1, keepdims=True))
