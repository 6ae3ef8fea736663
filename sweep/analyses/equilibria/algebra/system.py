"""The model in the user's own symbols, and random values of them for checking what is derived."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from sweep.analyses.equilibria.algebra.question import Question
from sweep.analyses.equilibria.algebra.symbolic import convert, derivative
from sweep.model import expression
from sweep.model.expression import Expression
from sweep.model.model import Model
from sweep.model.parser import parse

Values = Mapping[str, np.ndarray]
_SAMPLES = 3000


class System:
    def __init__(self, question: Question) -> None:
        self.question, self.names = question, question.whole.names
        kinds: Any = {1: {"positive": True}, -1: {"negative": True}, 0: {"real": True}}
        self.symbols = {name: sympy.Symbol(name, **kinds[s]) for name, s in question.signs.items()}
        self.symbols |= {name: sympy.Symbol(name, real=True) for name in self.names}
        self.state = [self.symbols[name] for name in self.names]
        self.samples = self.drawn(0)
        # For solving: sympy would drop or rewrite solutions by the signs of the user's symbols.
        self.neutral = {
            name: sympy.Symbol(f"{prefix}{i}", real=True)
            for prefix, names in (("x", question.model.names), ("p", question.model.parameters))
            for i, name in enumerate(names)
        }

    def _derivatives(self, model: Model, trees: Sequence[Expression], by: Sequence[str]) -> Any:
        rates = convert(model, trees, self.symbols)
        return sympy.Matrix([[derivative(f, self.symbols[x]) for x in by] for f in rates])

    @functools.cached_property
    def field(self) -> Any:
        model = self.question.whole
        return sympy.Matrix(convert(model, model.equations, self.symbols))

    @functools.cached_property
    def jacobian(self) -> Any:
        """On the level set."""
        model = self.question.model
        return self._derivatives(model, model.equations, model.names)

    @functools.cached_property
    def whole_jacobian(self) -> Any:
        model = self.question.whole
        return self._derivatives(model, model.equations, model.names)

    @functools.cached_property
    def births(self) -> Any:
        asked = self.question
        trees = [asked.births.get(name, 0.0) for name in asked.infected]
        return self._derivatives(asked.whole, trees, asked.infected)

    def drawn(self, seed: int) -> dict[str, np.ndarray]:
        """Half around the study's own sizes and half around 1, some near and some far."""
        random, values = np.random.default_rng(seed), {}
        width, own = random.choice([0.2, 0.5, 1.2], _SAMPLES), random.random(_SAMPLES) < 0.5
        for name in self.symbols:
            power = own * self.question.decades.get(name, -1) + width * random.normal(size=_SAMPLES)
            sign = self.question.signs.get(name, 1) or random.choice([-1, 1], _SAMPLES)
            values[name] = sign * 10.0**power
        return values

    def value(self, found: Any, values: Values | None = None) -> np.ndarray:
        values = self.samples if values is None else values
        return np.asarray(self._compiled(found)(*values.values()) + 0 * next(iter(values.values())))

    @functools.cache  # noqa: B019
    def _compiled(self, found: Any) -> Callable[..., Any]:
        return sympy.lambdify(list(self.symbols.values()), found, "numpy", dummify=True)

    def matrices(self, matrix: Any, values: Values) -> np.ndarray:
        entries = np.broadcast_arrays(
            *self._compiled(tuple(matrix))(*values.values()), next(iter(values.values()))
        )
        return np.array(entries[:-1], float).T.reshape(-1, *matrix.shape)

    def read(self, text: str, values: Values) -> np.ndarray:
        """The value of the very text that will be shown."""
        found = expression.evaluate(parse(text, self.symbols), values)
        return np.asarray(found + 0 * next(iter(values.values())))
