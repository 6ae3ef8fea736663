"""A model's smooth pieces, and the switches between them.

A switch is where a gap passes zero. One more parameter for each, its side, says which formula
holds: 1 for that above zero, and 0 for that below. So one smooth model is all the pieces, each of
them extended beyond its switches, and nothing is ever differentiated across one.
"""

import dataclasses
import functools
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.codegen.jumps import identity
from sweep.model import expression, graph
from sweep.model.expression import Call, Expression, product, total
from sweep.model.model import Model, Variable

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Switch:
    side: str  # the name of its parameter
    gap: Expression  # in the smooth model: it may use the sides of earlier switches
    written: Expression  # the same, in the user's own model
    jumps: bool  # the field may jump here. Otherwise it has only a kink

    def compared(self, sign: str) -> Expression:
        """Its gap with zero, as a reader would have it: x > T, and not x - T > 0."""
        *gains, last = expression.arguments_of("sum", self.written) or (self.written,)
        if gains and isinstance(last, float) and last < 0:
            return Call(sign, (total(gains), -last))
        if gains and (loss := expression.operand_of("negative", last)) is not None:
            return Call(sign, (total(gains), loss))
        return Call(sign, (self.written, 0.0))


@dataclass(frozen=True)
class Pieces:
    smooth: Model  # with the sides as its last parameters. It is the model itself if there are none
    switches: tuple[Switch, ...]

    @classmethod
    def of(cls, model: Model, varying: Iterable[str] = ()) -> "Pieces":
        """The switches that depend on a variable, or on one of the names in ``varying``."""
        return _Finder(model, {*model.names, *varying}).pieces()

    def __bool__(self) -> bool:
        return bool(self.switches)

    def sides(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        """Of the piece that holds at each row. A gap that is zero or has no value gives 0."""
        p = np.hstack([p, np.zeros((len(p), len(self.switches)))])
        for k, switch in enumerate(self.switches, -len(self.switches)):
            p[:, k] = self.smooth.evaluate(switch.gap, self._values(t, x, p)) > 0
        return p[:, p.shape[1] - len(self.switches) :]

    def gaps(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        """A column for each switch. The rows of ``p`` end with their sides."""
        known = self.smooth.with_definitions(self._values(t, x, p))
        gaps = [expression.evaluate(s.gap, known) + np.zeros(len(x)) for s in self.switches]
        return np.reshape(gaps, (len(gaps), len(x))).T

    def _values(self, t: Floats | float, x: Floats, p: Floats) -> dict[str, Any]:
        names = "t", *self.smooth.names, *self.smooth.parameters
        return dict(zip(names, [t, *x.T, *p.T], strict=True))

    def on(self, *switches: int) -> Model:
        """The model whose zeros are the rests on these switches, by Filippov's rule.

        Each adds a variable, the weight of the field above it, and an equation: its gap, which is
        no rate. The parameters are those of `smooth`; these switches' sides are not read.
        """
        return functools.reduce(_weighted, (self.switches[k] for k in switches), self.smooth)

    def only(self, model: Model, chosen: Container[int]) -> "Pieces":
        """These pieces of ``model``, with the other switches as written. All sides stay."""
        return _Finder(model, set(model.names), chosen).pieces()

    def fixed(self, model: Model, sides: Mapping[str, float]) -> Model:
        """A model from `on`, with a value in the place of each side."""
        return dataclasses.replace(
            model,
            parameters=tuple(name for name in model.parameters if name not in sides),
            equations=tuple(expression.substituted(rate, sides) for rate in model.equations),
            definitions={k: expression.substituted(d, sides) for k, d in model.definitions.items()},
        )

    def bounded_by(self, model: Model, switches: Iterable[int]) -> Model:
        """A model from `on`, with bounds that keep it to the given side of these switches."""
        margins = {
            model.unused(f"margin{k}"): Call("if", (s.side, s.gap, product([-1.0, s.gap])))
            for k in switches
            for s in [self.switches[k]]
        }
        return dataclasses.replace(
            model,
            definitions={**model.definitions, **margins},
            bounded=(*model.bounded, *(Variable(name, nonnegative=True) for name in margins)),
        )


def _weighted(model: Model, switch: Switch) -> Model:
    weight = model.unused("weight")
    sided = expression.depending([switch.side], model.definitions) - {switch.side}
    definitions, fields = {n: d for n, d in model.definitions.items() if n not in sided}, []
    for side, word in ((0.0, "below"), (1.0, "above")):
        new: dict[str, Expression] = {name: model.unused(f"{name}_{word}") for name in sided}
        new[switch.side] = side
        own = (name for name in model.definitions if name in sided)
        definitions |= {
            str(new[name]): expression.substituted(model.definitions[name], new) for name in own
        }
        fields.append([expression.substituted(rate, new) for rate in model.equations])
    return dataclasses.replace(
        model,
        variables=(*model.variables, Variable(weight, bounds=(0.0, 1.0))),
        equations=(*map(functools.partial(_mixed, weight), *fields), switch.gap),
        definitions=definitions | dict(model.definitions),
    )


def _mixed(weight: str, below: Expression, above: Expression) -> Expression:
    """What they have in common stays outside, where intervals and signs can make most of it."""
    if below == above:
        return below
    if isinstance(below, Call) and isinstance(above, Call):
        differing = sum(a != b for a, b in zip(below.arguments, above.arguments, strict=True))
        if below.function in ("sum", "negative") or (below.function, differing) == ("product", 1):
            parts = map(functools.partial(_mixed, weight), below.arguments, above.arguments)
            return Call(below.function, tuple(parts))
    return total([product([_less(1.0, weight), below]), product([weight, above])])


class _Finder:
    """Rewrites each tree from its leaves up. Trees come in pairs: as written, and smooth."""

    def __init__(self, model: Model, varying: set[str], only: Container[int] | None = None) -> None:
        self._only = only
        self._model, self._moving = model, expression.depending(varying, model.definitions)
        self._found: dict[Any, tuple[Switch, bool]] = {}  # and whether its gap leads with a plus

    def pieces(self) -> Pieces:
        model = self._model
        used = expression.reached(model.equations, model.definitions)
        definitions = {k: self._smooth(d) if k in used else d for k, d in model.definitions.items()}
        equations = tuple(map(self._smooth, model.equations))
        if not (switches := tuple(switch for switch, _ in self._found.values())):
            return Pieces(model, ())
        parameters = *model.parameters, *(switch.side for switch in switches)
        changes: Mapping[str, Any] = {"equations": equations, "definitions": definitions}
        return Pieces(dataclasses.replace(model, parameters=parameters, **changes), switches)

    def _smooth(self, tree: Expression) -> Expression:
        if not isinstance(tree, Call) or self._moving.isdisjoint(expression.names(tree)):
            return tree
        function, pairs = tree.function, [(a, self._smooth(a)) for a in tree.arguments]
        whole = Call(function, tuple(smooth for _, smooth in pairs))
        if function in ("min", "max"):
            # What does not move is compared first, which takes no switch.
            pairs.sort(key=lambda pair: not self._moving.isdisjoint(expression.names(pair[0])))
            return functools.reduce(functools.partial(self._extreme, function), pairs)[1]
        if function in ("abs", "sign", "heaviside"):
            u = pairs[0][1]
            values = {"abs": (u, product([-1.0, u])), "sign": (1.0, -1.0), "heaviside": (1.0, 0.0)}
            return self._choice(*pairs[0], *values[function], jumps=function != "abs") or whole
        if function in ("<", "<=", ">", ">="):
            holds = float(">" in function)
            written, gap = map(_less, *pairs)
            return self._choice(written, gap, holds, 1 - holds, jumps=True) or whole
        return whole

    def _extreme(self, function: str, a: Any, b: Any) -> tuple[Expression, Expression]:
        written = Call(function, (a[0], b[0]))
        if self._moving.isdisjoint(expression.names(written)):
            return written, written
        above, below = (a[1], b[1]) if function == "max" else (b[1], a[1])
        own, gap = map(_less, a, b)
        choice = self._choice(own, gap, above, below, jumps=False)
        return written, choice or Call(function, (a[1], b[1]))

    def _choice(
        self, written: Expression, gap: Expression, above: Any, below: Any, jumps: bool
    ) -> Expression | None:
        """Gaps that differ only by a constant factor are one switch. None if it is not wanted."""
        key, leads = identity(*graph.convert(self._model, [written]))
        side = self._model.unused(f"side{len(self._found)}")
        switch, plus = self._found.get(key, (Switch(side, gap, written, jumps), leads))
        self._found[key] = dataclasses.replace(switch, jumps=switch.jumps or jumps), plus
        if self._only is not None and list(self._found).index(key) not in self._only:
            return None
        return Call("if", (switch.side, *((above, below) if plus == leads else (below, above))))


def _less(a: Expression, b: Expression) -> Expression:
    return a if b == 0.0 else total([a, product([-1.0, b])])
