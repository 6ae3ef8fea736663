"""Taking a factor that vanishes out of a sum, so that nothing cancels where the sum is small.

Where f(U) = 0, f(x) is (x - U) times a divided difference. Given x - U with all its digits, that
product has them too.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sweep.model import identities
from sweep.model.expression import Call, Expression, as_fraction, operand_of, product, total
from sweep.model.model import Model

_MULTIPLIED = range(2, 9)  # the powers that are taken as products


class Root(NamedTuple):
    """A place where sums may vanish: ``part`` equals ``value``. ``offset`` is their difference."""

    part: Expression
    value: Expression
    offset: Expression


def parts_of(model: Model, tree: Expression) -> Iterator[Expression]:
    """Each distinct node, also within definitions."""
    seen, waiting = set(), [tree]
    while waiting:
        if (part := waiting.pop()) not in seen:
            seen.add(part)
            yield part
            if isinstance(part, Call):
                waiting += reversed(part.arguments)
            elif isinstance(part, str) and part in model.definitions:
                waiting.append(model.definitions[part])


class Factoring:
    """Rewrites a model's trees. ``roots`` are values of its variables.

    A sum that would vanish but for one of its `faint` parameters is split into two parts.
    """

    def __init__(self, model: Model, roots: Sequence[Root]) -> None:
        self._model, self._roots = model, roots
        point = identities.anywhere(["t", *model.names, *model.parameters], 0)
        self.residue = identities.at(model, point)  # trees with the same are equal everywhere
        self._parts = functools.cache(lambda tree: dict.fromkeys(parts_of(model, tree)))
        self._divided = functools.cache(self._divide)

    def __call__(self, tree: Expression, quotient: bool = False) -> Expression:
        """A ``quotient`` has terms that cancel at zero, so there the variable is taken out too."""
        if not isinstance(tree, Call):
            return tree
        if tree.function in ("sum", "log"):
            if factored := self._factored(tree, quotient):
                return factored
            for name in (part for part in self._parts(tree) if part in self._model.faint):
                without, slope = self._divided(tree, Root(name, 0.0, name))
                if factored := self._factored(without, quotient):
                    return total([factored, product([name, self(slope)])])
        return Call(tree.function, tuple(self(part, quotient) for part in tree.arguments))

    def _factored(self, tree: Expression, at_zero: bool) -> Expression | None:
        for root in self._roots_in(tree, at_zero) if self.residue(tree) else ():
            there, slope = self._divided(tree, root)
            if not self.residue(there):
                return product([root.offset, self(slope, True)])
        return None

    def _roots_in(self, tree: Expression, at_zero: bool) -> Iterator[Root]:
        own = [root for root in self._roots if root.part in self._parts(tree)]
        yield from own
        for root in own:
            for part in self._parts(tree):
                if isinstance(part, Call) and part.function in ("log", "power"):
                    yield from self._through(part, root)
        yield from (Root(root.part, 0.0, root.part) for root in own if at_zero)

    def _through(self, call: Call, root: Root) -> Iterator[Root]:
        """The root as one of a logarithm or a power, as in log(K/N) or 1 - (N/K)^theta."""
        base, *exponent = call.arguments
        there, slope = self._divided(base, root)
        if not self.residue(there) or not self.residue(slope) or _factors(call):
            return
        # This form of log(base / there) keeps its digits near the root, and near zero too.
        mean = Call("sqrt", (product([base, there]),))
        half = product([0.5, root.offset, slope, Call("inverse", (mean,))])
        logarithm = product([2.0, Call("asinh", (half,))])
        is_one = self.residue(there) == 1
        value = float(bool(exponent)) if is_one else Call(call.function, (there, *exponent))
        if exponent:
            growth = total([Call("exp", (product([*exponent, logarithm]),)), -1.0])
            yield Root(call, value, product([value, growth]))
        else:
            yield Root(call, value, logarithm)

    def _divide(self, tree: Expression, root: Root) -> tuple[Expression, Expression]:
        """The value at the root, and the divided difference from there.

        Only rational operations are looked into: any other function counts as a coefficient.
        """
        if tree == root.part:
            return root.value, 1.0
        if root.part not in self._parts(tree):
            return tree, 0.0
        if not isinstance(tree, Call):
            return self._divided(self._model.definitions[str(tree)], root)
        if factors := _factors(tree):
            there, slopes = zip(*(self._divided(factor, root) for factor in factors), strict=True)
            # Divisors come last, so their values at the root cancel against those of the rest.
            terms = [[*there[:k], slope, *factors[k + 1 :]] for k, slope in enumerate(slopes)]
            return _multiplied(there), total([product(term) for term in terms if 0.0 not in term])
        if tree.function in ("sum", "negative", "inverse"):
            there, slopes = zip(
                *(self._divided(part, root) for part in tree.arguments), strict=True
            )
            value, slope = Call(tree.function, there), total([s for s in slopes if s != 0.0])
            if tree.function != "inverse":
                return value, slope if tree.function == "sum" else product([-1.0, slope])
            if self.residue(there[0]):
                return value, product([-1.0, slope, tree, value])
        return tree, 0.0


def _factors(call: Call) -> tuple[Expression, ...]:
    """Of a product or a low power; else none."""
    if call.function == "power" and call.arguments[1] in _MULTIPLIED:
        return call.arguments[:1] * math.floor(call.arguments[1])  # type: ignore[arg-type]
    return call.arguments if call.function == "product" else ()


def _multiplied(factors: Sequence[Expression]) -> Expression:
    """Their product. Residues know nothing of square roots, so each pair is worked out."""
    whole = product(factors)
    above, below = as_fraction(whole)
    flat = [*above, *(Call("inverse", (factor,)) for factor in below)]
    for factor, count in Counter(flat).items():
        if count > 1 and (square := operand_of("sqrt", factor)) is not None:
            flat.remove(factor)
            flat[flat.index(factor)] = square
            return _multiplied(flat)
    return whole
