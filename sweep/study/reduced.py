"""A study's model on the level set that its start fixes, for the analyses that have no start."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.model import expression, totals
from sweep.model.expression import Call, Expression
from sweep.model.model import Model, Variable
from sweep.model.totals import Totals
from sweep.study.grid import Grid, middle

Floats = NDArray[np.float64]

_CELLS = 33  # of the grid, that stand for all of it
_ROUNDING = 1e-12  # of a total: a smaller remainder is zero
_PROBES = 64


@dataclass(frozen=True)
class ReducedSystem:
    whole: Model
    totals: Totals  # all that are conserved
    starts: Mapping[
        str, Expression
    ]  # in the parameters; empty if some variable of a total has none
    varies: bool  # swept starts change the totals. `starts` then holds one cell's
    inferred: tuple[Variable, ...]  # definitions that are the rest of a total, so not below zero

    @classmethod
    def of(cls, model: Model, grid: Grid, ranged: tuple[str, ...]) -> "ReducedSystem":
        swept = {axis.name: middle(axis.values()) for axis in grid.axes}
        fixed = {k: v for k, v in grid.fixed.items() if k not in swept and k not in ranged}
        given = swept | dict(grid.fixed)  # a start may use that of a counter
        starts: dict[str, Expression] = {k: given[k] for k in given if k not in model.parameters}
        for name, tree in grid.derived.items():
            starts[name] = expression.substituted(tree, starts)
        starts, x = {name: starts[name] for name in starts if name in model.names}, None
        if len(starts) == len(model.names):
            x = grid.picked(model.names, _spread(grid))
        found = totals.find(model, fixed, x)
        if not all(name in starts for terms in found.terms.values() for name in terms):
            starts = {}
        model = model.in_the_long_run  # but only what a dose conserves too is a total
        reduced = cls(model, found, starts, False, ())
        known = dict.fromkeys(ranged, 1.0) | swept | dict(grid.fixed)
        if x is not None:
            p = dataclasses.replace(grid, fixed=known).picked(model.parameters, _spread(grid))
            size = np.abs(found.matrix(p) * x[:, None]).sum(axis=2)
            gaps = np.abs(found.of(x, p) - found.of(reduced.start(p), p))
            reduced = dataclasses.replace(reduced, varies=bool((gaps > _ROUNDING * size).any()))
        return dataclasses.replace(reduced, inferred=_remainders(model, known))

    @property
    def is_fixed(self) -> bool:
        return bool(self.totals and self.starts)

    @functools.cached_property
    def model(self) -> Model:
        """With a variable less for each total."""
        model = dataclasses.replace(self.whole, bounded=self.whole.bounded + self.inferred)
        return totals.reduced(model, self.totals, self.starts) if self.is_fixed else model

    @functools.cached_property
    def kept(self) -> list[int]:
        return [self.whole.names.index(name) for name in self.model.names]

    def start(self, p: Floats) -> Floats:
        """All variables, for each row of parameters; NaN where the study gives none."""
        values = dict(zip(self.whole.parameters, p.T, strict=True))
        columns = [
            expression.evaluate(self.starts.get(x, np.nan), values) for x in self.whole.names
        ]
        return np.column_stack([column + np.zeros(len(p)) for column in columns])

    def expanded(self, x: Floats, p: Floats) -> Floats:
        """States of `model`, a row for each, with every variable."""
        if not self.is_fixed:
            return x
        full, matrix = np.zeros((len(x), len(self.whole.names))), self.totals.matrix(p)
        full[:, self.kept] = x
        rest = np.einsum("cki,ci->ck", matrix, np.nan_to_num(self.start(p)) - full)
        noise = _ROUNDING * np.einsum("cki,ci->ck", np.abs(matrix), np.abs(full))
        lost = [self.whole.names.index(name) for name in self.totals.terms]
        full[:, lost] = np.where(np.abs(rest) <= noise, 0.0, rest)
        return full


def _spread(grid: Grid) -> NDArray[np.intp]:
    """Some cells, the first among them, that do not line up with the axes."""
    return np.unique((np.arange(_CELLS) * 0.6180339887 % 1 * grid.size).astype(np.intp))


def _remainders(model: Model, values: Mapping[str, float]) -> tuple[Variable, ...]:
    """Definitions such as E = total - ES, where a total was taken out by hand.

    One counts if it starts at zero or above, and the rates cannot take it below zero.
    """
    populations = {variable.name for variable in model.variables if variable.nonnegative}
    parts = {}
    for name, tree in model.definitions.items():
        if isinstance(tree, Call) and tree.function == "sum":
            first, *rest = tree.arguments
            members = [expression.operand_of("negative", term) for term in rest]
            if set(members) <= populations and model.inputs([first]) <= set(model.parameters):
                parts[name] = members
    given = {variable.name for variable in model.bounded}
    if not parts.keys() - given or not values.keys() >= set(model.names):
        return ()
    others = {name: tree for name, tree in model.definitions.items() if name not in parts}
    free, random = dataclasses.replace(model, definitions=others), np.random.default_rng(0)
    probes = {name: 10 ** random.uniform(-3, 1, _PROBES) for name in (*model.names, *parts, "t")}
    found = []
    for name in (name for name in parts if name not in given):
        point = {**values, **probes, name: 0.0}
        trees = [model.equations[model.names.index(str(member))] for member in parts[name]]
        rates = np.array([free.evaluate(tree, point) + np.zeros(_PROBES) for tree in trees])
        holds = (rates.sum(axis=0) <= _ROUNDING * np.abs(rates).sum(axis=0)).all()
        if holds and model.evaluate(name, values) >= 0:
            found.append(Variable(name, nonnegative=True))
    return tuple(found)
