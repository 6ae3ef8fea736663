"""Equations as LaTeX and as MathML, in the form in which they were written."""

from latex2mathml.converter import convert

from sweep.model import names
from sweep.model.expression import Call, Expression, operand_of, text
from sweep.model.model import Model

_WRAPPED = {"sqrt": r"\sqrt{{{}}}", "abs": r"\left|{}\right|"}
_BETWEEN = {"<": "<", ">": ">", "<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_BETWEEN |= {"and": r"\land", "or": r"\lor"}


def latex(tree: Expression, bracketed: tuple[str, ...] = ()) -> str:
    """``bracketed`` names the operations that need brackets in this place."""
    if isinstance(tree, str):
        return names.latex(tree)
    if not isinstance(tree, Call):
        digits, _, power = text(tree).partition("e")
        return rf"({digits} \times 10^{{{int(power)}}})" if power else digits
    function, (first, *rest) = tree.function, tree.arguments
    if function == "sum":
        written = latex(first, ("sum",)) + "".join(_term(term) for term in rest)
    elif function == "negative":
        written = "-" + latex(first, ("sum", "negative"))
    elif function == "product":
        below = [
            operand
            for factor in tree.arguments
            if (operand := operand_of("inverse", factor)) is not None
        ]
        above = [factor for factor in tree.arguments if operand_of("inverse", factor) is None]
        written = (
            rf"\frac{{{_factors(above, True)}}}{{{_factors(below, True)}}}"
            if below
            else _factors(above)
        )
    elif function == "power":
        written = (
            f"{{{latex(first, ('sum', 'negative', 'product', 'power'))}}}^{{{latex(rest[0])}}}"
        )
    elif function in _BETWEEN:
        inner = ("or",) if function in ("and", "or") else tuple(_BETWEEN)
        written = f" {_BETWEEN[function]} ".join(latex(part, inner) for part in tree.arguments)
        bracketed += (function,) * ("sum" in bracketed)  # all of these bind less than a sum
    else:
        form = _WRAPPED.get(function, rf"\mathrm{{{{{function}}}}}\left({{}}\right)")
        written = form.format(", ".join(map(latex, tree.arguments)))
    return rf"\left({written}\right)" if function in bracketed else written


def _term(term: Expression) -> str:
    taken = operand_of("negative", term)
    return (
        f" + {latex(term, ('sum',))}"
        if taken is None
        else f" - {latex(taken, ('sum', 'negative'))}"
    )


def _factors(factors: list[Expression], in_fraction: bool = False) -> str:
    written = ""
    for factor in factors:
        part = latex(factor, () if in_fraction and len(factors) == 1 else ("sum", "negative"))
        written += (r" \cdot " if part[0].isdigit() else r" \, ") * bool(written) + part
    return written


def equations(model: Model) -> list[str]:
    """Each equation, definition, output and event as LaTeX."""
    rates = zip(model.names, model.equations, strict=True)
    lines = [rf"\frac{{d{names.latex(name)}}}{{dt}} = {latex(rate)}" for name, rate in rates]
    lines += [f"{names.latex(name)} = {latex(tree)}" for name, tree in model.definitions.items()]
    outputs = ((name, tree) for name, tree in model.outputs.items() if name != tree)
    lines += [f"{names.latex(name)} = {latex(tree)}" for name, tree in outputs]
    for event in model.events:
        values = (rf"{names.latex(name)} \leftarrow {latex(v)}" for name, v in event.values.items())
        given, changes = (r", \, ".join(parts) for parts in (map(latex, event.given), values))
        lines.append(rf"\mathrm{{{event.trigger}}} \; {given}: \quad {changes}")
    return lines


def mathml(source: str) -> str:
    """Browsers typeset this themselves, so a page needs no script or font from elsewhere."""
    return str(convert(source, display="block"))
