"""Exact tests of whether a combination of rates is zero whatever the state is.

In floating point a slow leak beside a fast reaction would pass for conservation. So the equations
are evaluated at random points modulo a large prime (Schwartz and Zippel), where nothing is rounded.
A function such as exp gives an arbitrary value, but the same one for the same argument.
"""

import functools
import hashlib
import math
import random
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from sweep.model.expression import Call, Expression
from sweep.model.model import Model

PRIME = 2**255 - 19


@functools.lru_cache(4096)
def residue(value: float) -> int:
    """Of the decimal that was typed."""
    exact = Fraction(repr(float(value)))
    return exact.numerator * pow(exact.denominator, -1, PRIME) % PRIME


def fraction(value: int) -> Fraction | None:
    """The small fraction with this residue, if there is one (Wang's reconstruction)."""
    (above, next_above), (below, next_below) = (PRIME, value), (0, 1)
    while next_above > 2**110:
        whole = above // next_above
        above, next_above = next_above, above - whole * next_above
        below, next_below = next_below, below - whole * next_below
    return Fraction(next_above, next_below) if abs(next_below) < 2**110 else None


def _value(model: Model, tree: Expression, known: dict[Expression, int]) -> int:
    """``known`` gains the definitions and the parts that were needed."""
    if not isinstance(tree, str | Call):
        return residue(tree)
    if (value := known.get(tree)) is None:
        if isinstance(tree, str):
            value = _value(model, model.definitions[tree], known)
        else:
            value = _applied(tree, [_value(model, part, known) for part in tree.arguments])
        known[tree] = value
    return value


def _applied(tree: Call, parts: list[int]) -> int:
    if tree.function in ("sum", "product"):
        return (sum if tree.function == "sum" else math.prod)(parts) % PRIME
    if tree.function == "negative":
        return -parts[0] % PRIME
    if tree.function == "inverse":
        return pow(parts[0], -1, PRIME) if parts[0] else 0
    if tree.function == "power" and parts[0] and min(parts[1], PRIME - parts[1]) < 2**20:
        return pow(parts[0], parts[1] if parts[1] < 2**20 else parts[1] - PRIME, PRIME)
    if tree.function == "power" and not parts[0]:
        return 0
    return int.from_bytes(hashlib.sha256(repr((tree.function, parts)).encode()).digest()) % PRIME


def anywhere(names: Sequence[str], seed: int) -> dict[str, int]:
    source = random.Random(seed)
    return {name: source.randrange(PRIME) for name in names}


def rates(model: Model, values: Mapping[str, int]) -> list[int]:
    """``values`` holds t, the variables and the parameters. Events count, with random weights."""
    found = dict(zip(model.names, values_of(model, model.equations, values), strict=True))
    for k, event in enumerate(model.events, 1):
        after = values_of(model, list(event.values.values()), values)
        for name, value in zip(event.values, after, strict=True):
            found[name] = (
                found[name] + pow(values["t"], 1000 * k, PRIME) * (value - values[name])
            ) % PRIME
    return list(found.values())


def values_of(model: Model, trees: Sequence[Expression], values: Mapping[str, int]) -> list[int]:
    return list(map(at(model, values), trees))


def at(model: Model, values: Mapping[str, int]) -> Callable[[Expression], int]:
    """The value of any tree there. Parts that trees share are worked out once."""
    known: dict[Expression, int] = {"pi": PRIME // 7}
    known.update(values.items())
    return functools.partial(_value, model, known=known)


def conserved(
    model: Model, parameters: Mapping[str, int], order: Sequence[int]
) -> dict[int, list[int]]:
    """The combinations of rates that vanish, each by the one variable that it alone holds.

    That variable has the coefficient 1, and comes as late in ``order`` as it can.
    """
    n, pivots = len(order), dict[int, list[int]]()
    base = {**parameters, **anywhere(["t", *model.names], 0)}
    there = rates(model, base)
    # Changing one variable changes few rates, so these first rows are cheap to reduce.
    for seed in range(-n, n):
        changed = anywhere([model.names[seed]] if seed < 0 else ["t", *model.names], seed + n + 1)
        row = rates(model, base | changed)
        row = _less(row, 1, there) if seed < 0 else row
        for column, other in pivots.items():
            row = _less(row, row[column], other)
        lead = next((column for column in order if row[column]), None)
        if lead is None and seed >= 0:  # a random row that adds nothing: none will
            break
        if lead is None:
            continue
        inverse = pow(row[lead], -1, PRIME)
        row = [entry * inverse % PRIME for entry in row]
        pivots = {k: _less(other, other[lead], row) for k, other in pivots.items()} | {lead: row}
    return {
        own: [-pivots[i][own] % PRIME if i in pivots else int(i == own) for i in range(n)]
        for own in range(n)
        if own not in pivots
    }


def _less(row: list[int], times: int, other: list[int]) -> list[int]:
    return (
        [(a - times * b) % PRIME if b else a for a, b in zip(row, other, strict=True)]
        if times
        else row
    )
