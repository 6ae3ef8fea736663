"""Refusing N(t - tau), which the grammar would read as the product N*(t - tau)."""

import itertools
from collections.abc import Iterator, Mapping

from sweep.errors import located
from sweep.model.expression import Call, Expression, as_fraction, depending
from sweep.model.model import Model
from sweep.model.parser import CLOSING, NO_DELAYS, Functions, parse
from sweep.model.tokens import Token, pointing, tokenize
from sweep.study.schema import ModelFile

_KEEP_TIME = ("floor", "ceil", "mod", "min", "max", "abs", "if")


def check(tables: ModelFile, model: Model, functions: Functions) -> None:
    """A constant before a bracket is a factor, as in exp(-k(t - t0)). What varies may not be."""
    varying = depending(["t", *model.names, *model.outputs], model.definitions) - {"t"}
    known = {"t", "pi", *varying, *model.parameters, *model.definitions}
    for key, text, arguments in _texts(tables):
        for name, bracket in _applied(tokenize(text), known | arguments):
            if name.value not in varying and name.value not in arguments - {"t"}:
                continue
            inside = text[bracket[0].start : bracket[-1].end]
            when = parse(inside, known | arguments, functions)
            if when == 0.0:
                problem = "this looks like a start. Make that a parameter, and use it in [initial]."
            elif _is_time(when, model.definitions):
                problem = (
                    f"this looks like a delay: {name.value} at another time. {NO_DELAYS} "
                    "If a product is meant, write * before the bracket."
                )
            else:
                continue
            with located(key):
                raise pointing(text, name.start, bracket[-1].end, problem)


def _texts(tables: ModelFile) -> Iterator[tuple[str, str, set[str]]]:
    """Each formula after its key, and with the arguments if it is a function."""
    for table in ("equations", "definitions", "outputs", "initial"):
        for name, text in getattr(tables, table).items():
            yield f"{table}.{name}", str(text), set()
    for signature, text in tables.functions.items():
        words = [token.value for token in tokenize(signature) if token.kind == "name"]
        yield f"functions.{signature}", text, set(words[1:])
    for name, event in tables.events.items():
        for text in (event.when or "", *event.set.values()):
            yield f"events.{name}", text, set()


def _applied(tokens: list[Token], known: set[str]) -> Iterator[tuple[Token, list[Token]]]:
    """Each name with the bracket that follows it, or follows its power as in N^2(t - tau)."""
    for k, name in enumerate(tokens):
        if name.kind == "name":
            first = k + {"raised": 2, "^": 3}.get(tokens[k + 1].kind, 1)
            last = tokens[first - 1]  # in N^abs(t) and N^-(t), the bracket is part of the power
            whole = last.kind in ("number", "raised") or last.value in known
            if whole and tokens[first].kind in CLOSING:
                kinds = (token.kind for token in itertools.islice(tokens, first, None))
                depths = itertools.accumulate(
                    (kind in CLOSING) - (kind in CLOSING.values()) for kind in kinds
                )
                count = next(n for n, depth in enumerate(depths, 1) if not depth)
                yield name, tokens[first : first + count]


def _is_time(tree: Expression, definitions: Mapping[str, Expression]) -> bool:
    """As t - tau, q*t and floor(t) are. A rate such as 1 + a*t or 1 + cos(t) is not."""
    if not isinstance(tree, Call):
        return _is_time(definitions[str(tree)], definitions) if tree in definitions else tree == "t"
    if tree.function == "sum":
        parts = [tree.arguments[0], *(term for term in tree.arguments if isinstance(term, str))]
    elif tree.function == "product":
        parts = as_fraction(tree)[0]
    else:
        parts = [*tree.arguments] * (tree.function in _KEEP_TIME)
    return any(_is_time(part, definitions) for part in parts)
