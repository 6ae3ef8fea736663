"""Random .ode formulas and files, each with the values that XPPAUT's rules give it.

The values come from Python functions that are built beside the text, and from scipy. Nothing here
reads the text, and nothing uses sweep.
"""

import math
import operator
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from scipy.integrate import solve_ivp

Values = dict[str, float]
T_END = 1.0


class Term(NamedTuple):
    text: str
    binding: int  # 1 for a sum, 2 for a product, 3 for a power, 4 for what needs no brackets
    value: Callable[[Values], float]

    def within(self, binding: int, first: bool = True) -> str:
        """XPPAUT allows a sign only at the start of a bracket."""
        signed = not first and self.text.startswith(("-", "not"))
        return f"({self.text})" if self.binding < binding or signed else self.text


def _mod(x: float, y: float) -> float:
    return rest + y if (rest := math.fmod(x, y)) < 0 else rest


_SMOOTH_SIGNS = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul)}
_SIGNS = _SMOOTH_SIGNS | {
    "|": (1, lambda a, b: bool(a or b)),
    "/": (2, operator.truediv),
    "&": (2, lambda a, b: bool(a and b)),
    "^": (3, math.pow),
    "**": (3, math.pow),
    "<": (3, operator.lt),
    ">": (3, operator.gt),
    "<=": (3, operator.le),
    ">=": (3, operator.ge),
    "==": (3, operator.eq),
}
_SMOOTH = {name: getattr(math, name) for name in ("sin", "cos", "tanh", "atan", "erf")}
_OTHERS = ("tan", "asin", "acos", "sinh", "cosh", "exp", "log", "log10", "sqrt", "erfc")
_OF_ONE = _SMOOTH | {name: getattr(math, name) for name in _OTHERS}
_OF_ONE |= {"ln": math.log, "abs": abs, "flr": math.floor, "heav": lambda x: x >= 0}
_OF_ONE |= {"sign": lambda x: (x > 0) - (x < 0)}
_OF_TWO = {"max": max, "min": min, "mod": _mod}


def _named(name: str) -> Term:
    return Term(name, 4, operator.itemgetter(name))


def _applied(text: str, binding: int, function: Callable[..., float], *parts: Term) -> Term:
    def value(at: Values) -> float:
        if not abs(found := float(function(*(part.value(at) for part in parts)))) < 1e4:
            raise OverflowError
        return found

    return Term(text, binding, value)


def _term(draw: random.Random, leaves: Sequence[Term], depth: int, smooth: bool = True) -> Term:
    def part() -> Term:
        return _term(draw, leaves, depth - 1, smooth)

    kind = draw.choice("1111122-" + "11113!?s" * (not smooth)) if depth > 0 else draw.choice("vvn")
    if kind == "v":
        return draw.choice(leaves)
    if kind == "n":
        text = draw.choice(["0", "1", "2", "3.", ".5", "1.25", "75e-2", "0.2E+1"])
        return Term(text, 4, lambda _: float(text))
    a, b = part(), _term(draw, leaves, draw.randrange(depth), smooth)
    if kind == "1":
        sign, (binding, function) = draw.choice([*(_SMOOTH_SIGNS if smooth else _SIGNS).items()])
        a, b = draw.sample([a, b], 2)
        gap = draw.choice(["", "", " "])
        text = f"{a.within(binding)}{gap}{sign}{gap}{b.within(binding + 1, False)}"
        return _applied(text, binding, function, a, b)
    if kind == "2":
        name, of_one = draw.choice([*(_SMOOTH if smooth else _OF_ONE).items()])
        return _applied(f"{name}({a.text})", 4, of_one, a)
    if kind == "3":
        name, of_two = draw.choice([*_OF_TWO.items()])
        return _applied(f"{name}({a.text},{b.text})", 4, of_two, a, b)
    if kind == "-":
        return _applied(f"-{a.within(3, False)}", 2, operator.neg, a)
    if kind == "!":
        return _applied(f"not({a.text})", 2, operator.not_, a)
    if kind == "?":
        c = part()
        text = f"if({a.text})then({b.text})else({c.text})"
        return _applied(text, 4, lambda x, y, z: y if x else z, a, b, c)
    last, each = draw.randrange(4), _term(draw, [*leaves, _named("i'")], 1)
    text = f"sum(1,{last})of({each.text})"
    return Term(text, 4, lambda at: sum(each.value(at | {"i'": k + 1}) for k in range(last)))


def _cased(draw: random.Random, text: str) -> str:
    """Only an index depends on letter case."""
    return draw.choice([str, str, str.upper])(text).replace("[J", "[j")


def formulas(seed: int, count: int = 20) -> tuple[str, Values]:
    """A file whose variables have constant rates, and those rates."""
    draw, rates, lines = random.Random(seed), Values(), ["# formulas"]
    given = {name: draw.randrange(-300, 300) / 97 for name in ("a", "b_1", "e", "2k", "notch")}
    lines += [f"par {name}={value!r}" for name, value in given.items()]
    leaves = [*map(_named, given), Term("pi", 4, lambda _: math.pi)]
    while len(rates) < count:
        term, name = _term(draw, leaves, draw.randint(1, 4), smooth=False), f"y{len(rates)}"
        with suppress(ArithmeticError, ValueError):
            # A value that rounding decides, such as flr(3*(a/a)), has no right answer.
            near = [
                {k: v * (1 + e * draw.random()) for k, v in given.items()} for e in (-1e-9, 1e-9)
            ]
            value = term.value(given)
            if all(abs(term.value(at) - value) < 1e-5 for at in near) and len(term.text) < 200:
                rates[name] = value
                lines.append(f"{name}'={_cased(draw, term.text)}")
    return "\n".join([*lines, f"@ total={T_END}", "done", ""]), rates


_REMARKS = ("", "# a'=1", "% Rates (per ms)", "% x=1", '" {a=1} an action', "-----", "low, high")


class _File:
    """A model with each kind of line. Every formula may use all that XPPAUT lets it."""

    def __init__(self, seed: int) -> None:
        self._draw = draw = random.Random(seed)
        self.lines: list[str] = []
        self._at: Values = {"t": 0.0}
        self._parameters = draw.sample(["a", "gk", "2f", "k_1", "na+", "e", "floor"], 3)
        self._array = [f"x{j}" for j in draw.choice([(1, 2, 3), (3, 2, 1)])]
        self.variables = ["u", "v", *self._array]
        self._declare_values()
        self._leaves = [*map(_named, [*self._parameters, "u", "v", "x1", "x3"])]
        self._define_function()
        self._derived = {"d1": self._formula("!d1=")}
        self._leaves.append(_named("d1"))
        self._derived["d2"] = self._formula("!d2=")
        self._leaves.append(_named("d2"))
        self._derive()
        self._start_array()
        self._derive()
        self._leaves.append(_named("t"))
        self._fixed = self._formula(draw.choice(["q=", "q = "]))
        self._leaves.append(_named("q"))
        self._formula("aux shown=")
        self._rates = self._define_rates()
        self._flags = [self._flag(time) for time in sorted(draw.choices((0.30005, 0.70005), k=2))]

    def _add(self, *lines: str) -> None:
        self.lines += [*(_cased(self._draw, line) for line in lines), self._draw.choice(_REMARKS)]

    def _bounded(self, *more: Term) -> Term:
        term = _term(self._draw, [*self._leaves, *more], 2)
        return _applied(f"sin({term.text})", 4, math.sin, term)

    def _formula(self, head: str, *more: Term) -> Term:
        term = self._bounded(*more)
        self._add(head + term.text.replace("*", self._draw.choice(["*", "*\\\n  "]), 1))
        return term

    def _declare_values(self) -> None:
        draw, at = self._draw, self._at
        at |= {name: draw.randrange(-99, 99) / 50 for name in (*self._parameters, *self.variables)}

        def pairs(names: Sequence[str]) -> str:
            return draw.choice([",", ", ", " "]).join(f"{name}={at[name]}" for name in names)

        word, remark = draw.choice(["p", "par", "params"]), draw.choice(["", ",", " % in mV"])
        self._add(f"{word} {pairs(self._parameters)}{remark}")
        self._add(f"{draw.choice(['i', 'init'])} {pairs(self.variables[1:])}")
        self._add(f"u(0)={at['u']}{draw.choice(['', '/2'])}")

    def _define_function(self) -> None:
        """Its argument may hide a variable."""
        argument = self._draw.choice(["u", "z"])
        body, given = self._formula(f"f({argument})=", _named(argument)), self._bounded()
        self._leaves += 3 * [
            Term(f"f({given.text})", 4, lambda at: body.value(at | {argument: given.value(at)}))
        ]

    def _derive(self) -> None:
        for name, term in self._derived.items():
            self._at[name] = term.value(self._at)

    def _start_array(self) -> None:
        if self._draw.random() < 0.5:
            term = self._bounded(Term("[j]", 4, operator.itemgetter("j")))
            self._add(f"x[2..3](0)={term.text}")
            self._at |= {f"x{j}": term.value(self._at | {"j": j}) for j in (2, 3)}

    def _define_rates(self) -> list[Callable[[Values], float]]:
        draw, array = self._draw, self._array
        shifted = Term("shift(x2,1)", 4, operator.itemgetter(array[2]))
        rates = [self._formula(head, shifted, shifted).value for head in ("u'=", "dv/dt = ")]
        index = Term("[j*2]", 4, lambda at: 2 * at["j"])
        own = Term("x[j]", 4, lambda at: at[f"x{at['j']}"])
        term, span = self._bounded(index, index, own, own), f"[{array[0][1]}..{array[2][1]}]"
        block = [f"%{span}", f"x[j]'={term.text}", "%"]
        self._add(*draw.choice([block, [f"x{span}'={term.text}"]]))
        return [*rates, *(lambda at, j=int(x[1]): term.value(at | {"j": j}) for x in array)]  # type: ignore[misc]

    def _flag(self, time: float) -> tuple[float, list[tuple[str, Term]]]:
        targets = self._draw.choices(["u", "v", "x1", *self._parameters[:2]], k=2)
        changes = [(name, self._bounded()) for name in targets]
        condition = f"1 t-{time}" if time < 0.5 else f"-1 {{{time} - t}}"
        self._add(f"global {condition} {{{';'.join(f'{x}={e.text}' for x, e in changes)}}}")
        return time, changes

    def _state(self, t: float, state: Sequence[float]) -> Values:
        at = self._at | dict(zip(self.variables, state, strict=True)) | {"t": t}
        return at | {"q": self._fixed.value(at)}

    def _advance(self, to: float) -> None:
        def rates(t: float, state: Sequence[float]) -> list[float]:
            at = self._state(t, state)
            return [rate(at) for rate in self._rates]

        start = [self._at[name] for name in self.variables]
        path = solve_ivp(rates, (self._at["t"], to), start, "DOP853", rtol=1e-11, atol=1e-12)
        self._at = self._state(to, path.y[:, -1])

    def final(self) -> Values:
        for time in sorted({time for time, _ in self._flags}):
            self._advance(time)
            later = Values()  # parameters wait until all assignments of the moment are made
            for name, term in (c for when, changes in self._flags if when == time for c in changes):
                (later if name in self._parameters else self._at)[name] = term.value(self._at)
            if later:
                self._at |= later
                self._derive()
        self._advance(T_END)
        return {name: float(self._at[name]) for name in self.variables}


def model(seed: int) -> tuple[str, Values]:
    """A file, and the state at its end, in the order of its variables."""
    file = _File(seed)
    return "\n".join(["% a model", *file.lines, f"@ total={T_END}", "done", ""]), file.final()
