"""SBML's mathematics, as libsbml holds it, to our trees."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import libsbml

from sweep.errors import StudyError
from sweep.model.expression import Expression
from sweep.model.foreign.draft import builder, call, minus, number, over, unsupported

_AVOGADRO = 6.02214179e23  # as SBML fixes it


def _joined(function: str, neutral: float) -> Callable[..., Expression]:
    return lambda *x: call(function, *x) if len(x) > 1 else x[0] if x else neutral


def _chained(sign: str) -> Callable[..., Expression]:
    return lambda *x: _joined("and", 1.0)(*(call(sign, *pair) for pair in itertools.pairwise(x)))


def _piecewise(*parts: Expression) -> Expression:
    if len(parts) % 2 == 0:  # where no case holds there is no value: the root of -1
        parts = (*parts, call("sqrt", call("negative", call("not", call("or", *parts[1::2])))))
    cases = itertools.chain.from_iterable(zip(parts[1::2], parts[::2], strict=False))
    return call("if", *cases, parts[-1]) if len(parts) > 1 else parts[0]


def _quotient(a: Expression, b: Expression) -> Expression:
    return call("product", call("sign", over(a, b)), call("floor", call("abs", over(a, b))))


def _root(*x: Expression) -> Expression:
    if len(x) == 1 or x[0] == 2:
        return call("sqrt", x[-1])
    return call("power", x[1], over(1.0, x[0]))


def _log(*x: Expression) -> Expression:
    if len(x) == 1 or x[0] == 10:
        return call("log10", x[-1])
    return over(call("log", x[1]), call("log", x[0]))


_RECIPROCALS = {"SEC": "cos", "CSC": "sin", "COT": "tan"}
_RECIPROCALS |= {f"{name}H": f"{other}h" for name, other in _RECIPROCALS.items()}
_BY_NAME: dict[str, Any] = {
    "PLUS": _joined("sum", 0.0),
    "TIMES": _joined("product", 1.0),
    "MINUS": lambda a, b=None: call("negative", a) if b is None else minus(a, b),
    "DIVIDE": over,
    **dict.fromkeys(("POWER", "FUNCTION_POWER"), lambda a, b: call("power", a, b)),
    **{f"FUNCTION_{f.upper()}": builder(f) for f in ("abs", "exp", "floor", "factorial")},
    **{f"FUNCTION_{f.upper()}": builder(f) for f in _RECIPROCALS.values()},
    **{f"FUNCTION_ARC{f.upper()}": builder(f"a{f}") for f in _RECIPROCALS.values()},
    **{f"FUNCTION_{k}": lambda x, f=f: over(1.0, call(f, x)) for k, f in _RECIPROCALS.items()},
    **{
        f"FUNCTION_ARC{k}": lambda x, f=f: call(f"a{f}", over(1.0, x))
        for k, f in _RECIPROCALS.items()
    },
    "FUNCTION_CEILING": builder("ceil"),
    "FUNCTION_LN": builder("log"),
    "FUNCTION_LOG": _log,
    "FUNCTION_ROOT": _root,
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_MIN": _joined("min", math.inf),
    "FUNCTION_MAX": _joined("max", -math.inf),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: minus(a, call("product", b, _quotient(a, b))),
    "LOGICAL_AND": _joined("and", 1.0),
    "LOGICAL_OR": _joined("or", 0.0),
    "LOGICAL_NOT": builder("not"),
    "LOGICAL_IMPLIES": lambda a, b: call("or", call("not", a), b),
    "LOGICAL_XOR": lambda *x: call(
        "==", call("mod", call("sum", 0.0, *(call("!=", a, 0.0) for a in x)), 2.0), 1.0
    ),
    **{
        f"RELATIONAL_{name}": _chained(sign)
        for name, sign in zip(
            ("EQ", "NEQ", "LT", "LEQ", "GT", "GEQ"), ("==", "!=", "<", "<=", ">", ">="), strict=True
        )
    },
    "CONSTANT_E": lambda: call("exp", 1.0),
    "CONSTANT_PI": lambda: "pi",
    "CONSTANT_TRUE": lambda: 1.0,
    "CONSTANT_FALSE": lambda: 0.0,
    "NAME_TIME": lambda: "t",
    "NAME_AVOGADRO": lambda: _AVOGADRO,
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): build for name, build in _BY_NAME.items()}
_CHAINS = (libsbml.AST_PLUS, libsbml.AST_TIMES)


def tree(
    node: Any,
    place: str,
    named: Callable[[str], Expression],
    applied: Callable[[str, list[Expression]], Expression],
) -> Expression:
    """``named`` gives what an id stands for, and ``applied`` a call of the model's own function."""
    kind = node.getType()
    if node.isNumber():
        value = node.getValue()
        if kind == libsbml.AST_REAL_E:  # libsbml's own product of the two rounds
            value = float(f"{node.getMantissa():.17f}e{node.getExponent()}")
        if not math.isfinite(value):
            raise unsupported(f"it has the number {value}, which is", place)
        return number(value)
    if kind == libsbml.AST_NAME:
        return named(node.getName())
    children: list[Any] = []
    while True:  # libsbml nests a long sum as deep as it is long
        first, *rest = [node.getChild(k) for k in range(node.getNumChildren())] or [None]
        children[:0] = rest
        if kind not in _CHAINS or first is None or first.getType() != kind:
            break
        node = first
    parts = [tree(child, place, named, applied) for child in (first, *children) if child]
    if kind == libsbml.AST_FUNCTION:
        return applied(node.getName(), parts)
    if kind not in _BUILDERS:
        known = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
        raise unsupported(f"it uses {known.get(kind) or node.getName()}, which is", place)
    try:
        return _BUILDERS[kind](*parts)
    except (TypeError, IndexError):
        problem = f"{node.getName() or 'an operator'} cannot take {len(parts)} arguments. Mend it."
        raise StudyError(problem, place) from None
