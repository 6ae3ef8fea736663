"""The grammar of equations, by recursive descent. Nothing is ever evaluated as Python.

    whole   = both {"or" both}
    both    = denied {"and" denied}
    denied  = {"not"} sum {comparison sum}                       a < b < c is a < b and b < c
    sum     = signed {("+" | "-") signed}
    signed  = {"+" | "-"} product
    product = power {("*" | "/") {"+" | "-"} power | power}      side by side is a product
    power   = atom [superscript] ["^" {"+" | "-"} power]
    atom    = number | name | function "(" whole {"," whole} ")" | "(" whole ")" | "√" atom

What people read in two ways, such as a/b c, is refused.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence

from sweep import limits
from sweep.errors import StudyError, did_you_mean
from sweep.model.expression import COMPARISONS, Call, Expression, evaluate, walk
from sweep.model.names import FUNCTIONS, KEYWORDS, LATER_FUNCTIONS
from sweep.model.tokens import Token, pointing, tokenize

CLOSING = {"(": ")", "[": "]", "{": "}"}
_STARTS_ATOM = {"number", "name", "√", *CLOSING}
NO_DELAYS = "sweep does not solve delay equations."
_DECIMAL_COMMA = "a comma between digits. If it is a decimal comma, write a point: 0.5."


Functions = Mapping[str, Callable[[list[Expression]], Expression]]
"""A study's own functions: each writes out a call of itself."""


def parse(
    source: str,
    known: Collection[str],
    functions: Functions | None = None,
    arguments: Sequence[str] = (),
) -> Expression:
    """The tree of ``source``, which may use pi and the ``known`` names.

    The ``arguments`` among those become #0, #1, ..., so as to hide no name in a function it calls.
    """
    return _Parser(source, known, functions or {}, arguments).whole()


def constant(source: str) -> float:
    """The value of an expression of numbers, such as 8/3 or 2*pi."""
    return float(evaluate(parse(source, ()), {}))


class _Parser:
    def __init__(
        self, source: str, known: Collection[str], functions: Functions, arguments: Sequence[str]
    ) -> None:
        self._source, self._known, self._functions = source, known, functions
        self._slots = {name: f"#{k}" for k, name in enumerate(arguments)}
        self._tokens = [
            dataclasses.replace(token, kind=token.value)
            if token.value in KEYWORDS and token.value not in known
            else token
            for token in tokenize(source)
        ]
        self._index = self._depth = 0
        if len(self._tokens) > 2 * limits.EXPRESSION_SIZE:
            raise StudyError(f"it has more than {limits.EXPRESSION_SIZE:,} operations. Shorten it.")

    def whole(self) -> Expression:
        if self._next.kind == "end":
            raise StudyError("it is empty. Write an expression, or 0.")
        result = self._either()
        self._expect("end")
        return result

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    @property
    def _previous(self) -> Token:
        return self._tokens[self._index - 1]

    def _take(self) -> Token:
        self._index += 1
        return self._previous

    def _error(self, token: Token, problem: str) -> StudyError:
        return pointing(self._source, token.start, token.end, problem)

    def _at_decimal_comma(self) -> bool:
        at = self._next.start
        around = self._source[at - 1 : at] + self._source[at + 1 : at + 2]
        return self._previous.kind == "number" and len(around) == 2 and around.isdigit()

    def _expect(self, kind: str, opening: Token | None = None) -> None:
        found = self._next
        if found.kind == kind:
            self._take()
        elif found.kind == "," and self._at_decimal_comma():
            raise self._error(found, _DECIMAL_COMMA)
        elif opening and found.kind != ",":
            raise self._error(opening, f"this '{opening.kind}' is never closed. Add '{kind}'.")
        else:
            raise self._error(found, f"this '{found.value}' belongs to nothing. Remove it.")

    def _nested(self, rule: Callable[[], Expression]) -> Expression:
        self._depth += 1
        if self._depth > limits.NESTING:
            problem = f"it is nested more than {limits.NESTING} deep. Write it more flatly."
            raise self._error(self._next, problem)
        result = rule()
        self._depth -= 1
        return result

    def _call(self, function: str, arguments: list[Expression], first: Token) -> Expression:
        call = Call(function, tuple(arguments))
        named = any(isinstance(part, str) and part != "pi" for part in walk(call))
        if not named and not math.isfinite(evaluate(call, {})):
            problem = "this has no finite value: it overflows, divides by zero or is not real."
            raise pointing(self._source, first.start, self._previous.end, f"{problem} Change it.")
        return call

    def _either(self) -> Expression:
        options: list[list[Expression]] = [[self._denied()]]
        while self._next.kind in ("and", "or"):
            options += [[]] if self._take().kind == "or" else []
            options[-1].append(self._denied())
        return _joined("or", [_joined("and", parts) for parts in options])

    def _denied(self) -> Expression:
        if self._next.kind == "not":
            self._take()
            return Call("not", (self._nested(self._denied),))
        sides, signs = [self._sum()], []
        while self._next.kind in COMPARISONS:
            signs.append(self._take().kind)
            sides.append(self._sum())
        return _joined("and", list(map(Call, signs, itertools.pairwise(sides))) or sides)

    def _sum(self) -> Expression:
        first, terms = self._next, [self._signed(self._product)]
        while self._next.kind in ("+", "-"):
            terms.append(self._signed(self._product))
        return self._call("sum", terms, first) if len(terms) > 1 else terms[0]

    def _signed(self, rule: Callable[[], Expression]) -> Expression:
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        return Call("negative", (rule(),)) if negative else rule()

    def _product(self) -> Expression:
        first, factors = self._next, [self._power()]
        divided = False
        while self._next.kind in ("*", "/", *_STARTS_ATOM):
            token = self._next
            if token.kind in ("*", "/"):
                divided = self._take().kind == "/"
            elif divided:
                problem = "a/b c is ambiguous. Write a/(b*c) or a/b*c, whichever is meant."
                raise self._error(token, problem)
            elif token.kind == "number":
                raise self._error(token, "an operator is missing before this number. Add * or ^.")
            factor = self._signed(self._power)
            factors.append(self._call("inverse", [factor], token) if divided else factor)
        return self._call("product", factors, first) if len(factors) > 1 else factors[0]

    def _power(self) -> Expression:
        first, base = self._next, self._atom()
        if self._next.kind == "raised":
            raised = self._number(self._take())
            exponent = Call("negative", (-raised,)) if raised < 0 else abs(raised)
            base = self._call("power", [base, exponent], first)
        if self._next.kind != "^":
            return base
        self._take()
        power = self._nested(lambda: self._signed(self._power))
        last = self._previous
        if last.kind == "number" and self._next.kind == "name" and last.end == self._next.start:
            raise self._error(self._next, "a^2b is ambiguous. Write a^2*b or a^(2*b).")
        return self._call("power", [base, power], first)

    def _number(self, token: Token) -> float:
        value = float(token.value)
        if not math.isfinite(value):
            raise self._error(token, "this number is too large. The limit is about 1e308.")
        return value

    def _atom(self) -> Expression:
        if self._next.kind not in _STARTS_ATOM:
            raise self._error(self._next, "a number, a name or '(' is missing here. Add it.")
        token = self._take()
        if token.kind == "number":
            return self._number(token)
        if token.kind == "√":
            bracketed, root = self._next.kind in CLOSING, self._nested(self._atom)
            if not bracketed and self._next.kind in _STARTS_ATOM:
                raise self._error(token, "it is not clear where this root ends. Write sqrt(...).")
            return self._call("sqrt", [root], token)
        if token.kind in CLOSING:
            inner = self._nested(self._either)
            self._expect(CLOSING[token.kind], token)
            return inner
        name = token.value
        later = name in LATER_FUNCTIONS and self._next.kind in CLOSING
        called = name in FUNCTIONS or (
            (later or name in self._functions) and name not in self._known
        )
        return self._function(token) if called else self._name(token)

    def _function(self, token: Token) -> Expression:
        name, opening = token.value, self._next
        if opening.kind not in CLOSING:
            raise self._error(token, f"{name} is a function. Write {name}(x), or {name}(x)^2.")
        self._take()
        arguments, doubtful = [self._nested(self._either)], None
        while self._next.kind == ",":
            doubtful = self._next if self._at_decimal_comma() else doubtful
            self._take()
            arguments.append(self._nested(self._either))
        self._expect(CLOSING[opening.kind], opening)
        if name in self._functions:
            try:
                return self._functions[name](arguments)
            except StudyError as error:
                raise error if error.key else self._error(token, error.problem) from None
        several = name in ("min", "max")
        count, least = len(arguments), LATER_FUNCTIONS.get(name, 1 + several)
        if doubtful and count > least and not (name == "if" and count % 2):
            raise self._error(doubtful, f"{_DECIMAL_COMMA} If not, put a space after it.")
        if name == "if" and (count < least or count % 2 == 0):
            problem = "if needs a value for each case. Write if(condition, then, otherwise)."
            raise self._error(token, problem)
        if name != "if" and not least <= count <= (limits.NESTING if several else least):
            wanted = {1: "one argument", 2: "two arguments"}[least]
            wanted = f"2 to {limits.NESTING} arguments" if several else wanted
            raise self._error(token, f"{name} takes {wanted}, not {count}.")
        return self._call("log" if name == "ln" else name, arguments, token)

    def _name(self, token: Token) -> str:
        name = token.value
        if name != "pi" and name not in self._known:
            raise self._error(token, f"unknown name '{name[:80]}'. {self._advice(name)}")
        inside = [following.value for following in self._tokens[self._index : self._index + 3]]
        if inside == ["(", "t", ")"]:
            raise self._error(token, f"{name}(t) is ambiguous. Write {name} alone, or {name}*t.")
        return self._slots.get(name, name)

    def _advice(self, name: str) -> str:
        if name == "e" and self._next.kind in ("^", "raised"):
            return "Write exp(x) for e^x."
        if name.lower() in ("delay", "lag", "past") and self._next.kind in CLOSING:
            return f"{NO_DELAYS} A chain of stages, each with an equation, can stand in for one."
        if not self._known:
            return "Only numbers and pi can stand here; a formula belongs in [definitions]."
        functions = [*FUNCTIONS, *LATER_FUNCTIONS, *self._functions]
        if self._next.kind == "(" and (guess := did_you_mean(name, functions)).startswith("Did"):
            return guess
        if factors := _factors(name[: limits.NAME_LENGTH], self._known):
            return f"Did you mean '{'*'.join(factors)}'? A product needs * or a space."
        return f"{did_you_mean(name, self._known)} If it is new, give it a value in [parameters]."


def _joined(keyword: str, parts: list[Expression]) -> Expression:
    return Call(keyword, tuple(parts)) if len(parts) > 1 else parts[0]


def _factors(name: str, known: Collection[str]) -> list[str]:
    """Known names that, run together, spell ``name``."""
    spelled: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in list(spelled):
            if name[start:end] in known:
                spelled.setdefault(end, [*spelled[start], name[start:end]])
    return spelled.get(len(name), [])
