"""Equation text to tokens, including the characters that come with a paste from a PDF."""

import re
import unicodedata
from dataclasses import dataclass

from sweep.errors import StudyError
from sweep.model.expression import COMPARISONS
from sweep.model.names import canonical

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_SAME = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("·×⋅∙•∗✕\u2062", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    "**": "^",
    "ˆ": "^",
    **{"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="},
}
_LETTER = rf"(?:(?![{_RAISED}¼½¾ˆ])[\w∆])"
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b-\u200d\u2060\u2061\ufeff\u00ad]+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    rf"|(?P<raised>[⁻⁺]?[{_RAISED}]+)"
    rf"|(?P<name>{_LETTER}+)"
    r"|(?P<symbol>\*\*|[<>=!]=|.)",
    re.DOTALL,
)
_ADVICE = {
    **dict.fromkeys("“”„‘’", "This is a curly quote. Remove it; TOML takes straight quotes only."),
    **dict.fromkeys(
        "'′", "Write only the right-hand side, and give a derivative its own variable."
    ),
    "=": "Write only the right-hand side: the key names the variable. To compare, write ==.",
    "|": "Write an absolute value as abs(x), and join conditions with `or`.",
    "\\": "LaTeX is not read. Write alpha for \\alpha, and (a)/(b) for \\frac{a}{b}.",
    "?": "Write a choice as if(condition, a, b).",
    "&": "Join conditions with `and`.",
    **dict.fromkeys("¼½¾", "Write a fraction with digits, such as (1/2)."),
    ".": "A dot belongs only in a number. Write a function's plain name, and * for a product.",
}


@dataclass(frozen=True)
class Token:
    kind: str  # number, raised (a superscript), name, end, or the symbol itself
    value: str
    start: int
    end: int


def pointing(source: str, start: int, end: int, problem: str) -> StudyError:
    """An error that shows the text, with a mark under the place."""
    left = max(start - 50, 0)
    shown = "".join(c if c.isprintable() else " " for c in source[left : start + 50])
    mark = " " * (start - left) + "^" * min(max(end - start, 1), 50)
    return StudyError(f"{problem}\n    {shown}\n    {mark}")


def tokenize(source: str) -> list[Token]:
    """The tokens of ``source``, closed by one of kind ``end``."""
    tokens = []
    for match in _TOKEN.finditer(source):
        kind, written = match.lastgroup or "", match.group()
        value = canonical(written).replace("−", "-").replace("–", "-")
        if kind == "symbol":
            kind = value = _SAME.get(written, value)
            if value not in (*"+-*/^,()[]{}√", *COMPARISONS):
                called = unicodedata.name(written[0], "a control character").lower()
                advice = _ADVICE.get(written, "Remove it or type it again.")
                raise pointing(
                    source, *match.span(), f"unexpected {written!r} ({called}). {advice}"
                )
        if kind != "space":
            tokens.append(Token(kind, value, *match.span()))
    return [*tokens, Token("end", "", len(source), len(source))]
