"""The formulas of an .ode file, with XPPAUT's own order of operations.

sum     = product {("+" | "-" | "|") product}
product = signed {("*" | "/" | "&") signed}
signed  = {"-" | "+" | "not"} power
power   = atom {("^" | "**" | comparison) atom}       from the left: 2^3^2 is 64
"""

import functools
import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweep import limits
from sweep.errors import StudyError, did_you_mean
from sweep.model.expression import COMPARISONS, Call, Expression
from sweep.model.foreign.draft import builder, call, minus, over, unsupported
from sweep.model.tokens import pointing

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = rf"{NUMBER}|i'|not(?=\w)|[a-z_]\w*|\*\*|[<>=!]=|\S"
_SAME = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign erf erfc lgamma ceil"
_FUNCTIONS = {name: (name, 1) for name in _SAME.split()} | {"ln": ("log", 1), "flr": ("floor", 1)}
_FUNCTIONS |= {name: (name, 2) for name in ("atan2", "max", "min")} | {"heav": ("heav", 1)}
_REFUSED = {
    **dict.fromkeys(("delay", "del_shft"), "delays are"),
    **dict.fromkeys(("ran", "normal", "poisson"), "random numbers are"),
    **dict.fromkeys(("besselj", "bessely", "besseli", "besselis"), "Bessel functions are"),
    "int": "integral equations are",
    **{name: f"{name}() is" for name in ("ishift", "set", "hom_bcs")},
}
_MOST_TOKENS = 100_000  # that the sums of one formula may stand for


def lower(text: str) -> str:
    """As XPPAUT folds letter case: in ASCII only."""
    return text.encode().lower().decode()


@dataclass(frozen=True)
class Scope:
    """What each name in lower case stands for."""

    names: Mapping[str, Expression]
    functions: Mapping[str, str]
    rows: Sequence[list[str]]  # the lists of names that shift() may move along

    @functools.cached_property
    def odd(self) -> list[str]:
        return _odd([*self.names, *self.functions])


def _odd(names: Iterable[str]) -> list[str]:
    """Those that would be read as several tokens, such as 2f and k-1."""
    return [name for name in names if not re.fullmatch(r"(?!not)[a-z_]\w*", name, re.ASCII)]


class Formula:
    """``local`` has the arguments of a function, and ``constant`` gives a tree's value, or NaN.

    Its second argument says whether the value is counted with, and so must never change.
    """

    def __init__(
        self,
        source: str,
        scope: Scope,
        local: Mapping[str, str],
        constant: Callable[[Expression, bool], float],
    ) -> None:
        self._source, self._functions, self._rows = source, scope.functions, scope.rows
        self._names, self._constant = ChainMap[str, Any](dict(local), scope.names), constant  # type: ignore[arg-type]
        # The longest name that fits comes first, as in XPPAUT.
        odd = sorted([*scope.odd, *_odd(local)], key=len, reverse=True)
        pattern = "|".join([*(rf"{re.escape(name)}(?!\w)" for name in odd), _TOKEN])
        self._tokens = list(re.finditer(pattern, lower(source), re.ASCII))
        self._index = self._depth = self._terms = 0
        self._counter: float | None = None

    def tree(self) -> Expression:
        result = self._sum()
        if self._next:
            raise self._error("an operator is missing here, or this belongs to nothing.")
        return result

    @property
    def _next(self) -> str:
        return self._tokens[self._index][0] if self._index < len(self._tokens) else ""

    def _take(self) -> str:
        word, self._index = self._next, self._index + 1
        return word

    def _error(self, problem: str, back: int = 0) -> StudyError:
        at = self._index - back
        span = self._tokens[at].span() if at < len(self._tokens) else (len(self._source),) * 2
        return pointing(self._source, *span, problem)

    def _expect(self, word: str) -> None:
        if self._next != word:
            raise self._error(f"'{word}' is missing here. Add it.")
        self._take()

    def _check_depth(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise self._error(f"it is nested over {limits.NESTING} deep. Write it more flatly.")

    def _nested(self, rule: Callable[[], Expression]) -> Expression:
        self._depth += 1
        self._check_depth(self._depth)
        result = rule()
        self._depth -= 1
        return result

    def _chain(
        self, rule: Callable[[], Expression], signs: Mapping[str, Callable[..., Expression]]
    ) -> Expression:
        result, depth = rule(), 0
        while self._next in signs:
            before, result = result, signs[self._take()](result, rule())
            depth += isinstance(result, Call) and result.arguments[0] is before
            self._check_depth(depth)
        return result

    def _sum(self) -> Expression:
        return self._chain(self._product, {"+": builder("sum"), "-": minus, "|": builder("or")})

    def _product(self) -> Expression:
        signs = {"*": builder("product"), "/": over, "&": builder("and")}
        return self._chain(lambda: self._signed(self._power), signs)

    def _signed(self, rule: Callable[[], Expression]) -> Expression:
        if self._next not in ("-", "+", "not"):
            return rule()
        sign, operand = self._take(), self._nested(lambda: self._signed(rule))
        return operand if sign == "+" else call("negative" if sign == "-" else "not", operand)

    def _power(self) -> Expression:
        signs = {"^": builder("power"), "**": builder("power")} | {
            sign: builder(sign) for sign in COMPARISONS
        }
        return self._chain(lambda: self._signed(self._atom), signs)

    def _arguments(self, count: int | None = None) -> list[Expression]:
        self._expect("(")
        found = [self._nested(self._sum)]
        while self._next == "," if count is None else len(found) < count:
            self._expect(",")
            found.append(self._nested(self._sum))
        self._expect(")")
        return found

    def _atom(self) -> Expression:
        if self._next == "(":
            return self._arguments(1)[0]
        word = self._take()
        if word in self._functions and self._next == "(":
            return Call(self._functions[word], tuple(self._arguments()))
        if word in self._names:
            return self._names[word]
        if re.fullmatch(NUMBER, word, re.ASCII):
            if not math.isfinite(float(word)):
                raise self._error("this number is too large. The limit is about 1e308.", 1)
            return float(word)
        if word == "i'" and self._counter is not None:
            return self._counter if self._counter >= 0 else call("negative", -self._counter)
        if word in _REFUSED:
            raise unsupported(_REFUSED[word], "")
        if word in _FUNCTIONS:
            name, count = _FUNCTIONS[word]
            parts = self._arguments(count)
            return call(">=", *parts, 0.0) if name == "heav" else Call(name, tuple(parts))
        special = {"if": self._choice, "sum": self._total, "shift": self._shifted, "mod": self._mod}
        if word in special:
            return special[word]()
        if not re.match(r"[a-z_]", word):
            raise self._error("a number, a name or '(' is missing here. Add it.", 1)
        known = [*self._names, *self._functions, *_FUNCTIONS]
        raise self._error(f"unknown name '{word[:80]}'. {did_you_mean(word, known)}", 1)

    def _choice(self) -> Expression:
        parts = self._arguments(1)
        for word in ("then", "else"):
            self._expect(word)
            parts += self._arguments(1)
        return call("if", *parts)

    def _mod(self) -> Expression:
        """XPPAUT adds y to a remainder that is negative, whatever the sign of y."""
        x, y = self._arguments(2)
        usual = call("mod", x, y)
        if self._constant(y, False) > 0:
            return usual
        above = call(">=", x, 0.0), call("mod", x, call("negative", y))
        below = call("sum", usual, call("product", y, call("<", usual, 0.0)))
        return call("if", call(">", y, 0.0), usual, *above, below)

    def _whole(self, tree: Expression) -> int:
        if not abs(value := self._constant(tree, True)) < 1e9:
            raise unsupported("in sum() and shift(), indices other than constants are", "")
        return int(value)

    def _total(self) -> Expression:
        first, last = map(self._whole, self._arguments(2))
        self._expect("of")
        start, terms = self._index, []
        for k in range(first, max(first, last) + 1):
            if (count := self._terms + self._index - start + 1) > _MOST_TOKENS:
                raise self._error("this sum has too many terms. Shorten it.")
            self._index, self._counter, self._terms = start, float(k), count
            terms += self._arguments(1)
        # As in XPPAUT, i' keeps its last value, even within an outer sum.
        return call("sum", *terms) if last >= first else 0.0

    def _shifted(self) -> Expression:
        name, by = self._arguments(2)
        for row in (row for row in self._rows if name in row):
            if 0 <= (place := row.index(str(name)) + self._whole(by)) < len(row):
                return row[place]
        raise unsupported("a shift() beyond the names of one kind is", "")
