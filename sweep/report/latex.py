"""Tables and closed forms as LaTeX. It is all ASCII, which pdflatex sets without further fonts."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from sweep.errors import StudyError
from sweep.model import names
from sweep.report.blocks import Block, Formula
from sweep.report.tables import Column, Layout, frames
from sweep.results.view import View

_IN_PAPERS = """
    kind regime state type stability eigenvalues period fraction fraction_error minimum maximum
    lyapunov_coefficient criticality equilibria stable_equilibria cycles stable_cycles r0 region
    output outputs peak peak_time peaks quantity parameter outcome first_order total prcc
    elasticity probability probability_low probability_high t event direction verdict dV_dt sample
    run values on_switch
""".split()  # noqa: SIM905
_USERS_WORDS = ("output", "quantity", "parameter", "outcome")
# A wide table is shrunk to the line, if the document has the package graphicx.
_FITTING = (
    r"\providecommand{\resizebox}[3]{#3}",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
)
_MOST_ROWS = 20_000
_PAGE = 40  # rows
_LONGEST_CAPTION = 300  # TeX first sets it as one line, whose length it limits


def _by_character(characters: str, commands: str, form: str) -> dict[str, str]:
    return dict(zip(characters, map(form.format, commands.split()), strict=True))


_ACCENTS = _by_character("\u0300\u0301\u0302\u0303\u0304\u0306\u0307", "` ' ^ ~ = u .", "\\{}")
_ACCENTS |= _by_character("\u0308\u030a\u030b\u030c\u0323\u0327\u0331", '" r H v d c b', "\\{}")
_CHARACTERS = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # TeX would join them to a neighbour
    **{character: f"${character}$" for character in "<>|"},
    **{letter: f"${names.latex(name)}$" for name, letter in names.GREEK.items()},
    **{"–": "--", "—": "---", "‐": "-", "‑": "-", "‘": "{`}", "’": "'", "“": "{``}", "”": "''"},
    **{"−": "$-$", "⁄": "/", "°": r"$^\circ$", "′": "$'$", "√": r"$\surd$", "∆": r"$\Delta$"},
    **_by_character("\\~^", "textbackslash textasciitilde textasciicircum", "\\{}{{}}"),
    **_by_character(
        "ßæÆœŒøØłŁı§†£©", "ss ae AE oe OE o O l L i S dag pounds copyright", "\\{}{{}}"
    ),
    **_by_character(
        "×·⋅÷±∓≤≥≠≈∼≡", "times cdot cdot div pm mp le ge ne approx sim equiv", "$\\{}$"
    ),
    **_by_character("∞∂∇∝∈∑∫≪≫ς", "infty partial nabla propto in sum int ll gg varsigma", "$\\{}$"),
    **_by_character("→←↔⇒•", "rightarrow leftarrow leftrightarrow Rightarrow bullet", "$\\{}$"),
}


def escaped(text: str) -> str:
    """A character that TeX's standard fonts lack is given by its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(character: str) -> str:
    if character in _CHARACTERS or " " <= character <= "~":
        return _CHARACTERS.get(character, character)
    kind, plain = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    if kind.startswith(("<sub>", "<super>")):
        return rf"\text{kind[1 : kind.index('>')]}script{{{escaped(plain)}}}"
    if len(plain) > 1 and set(plain[1:]) <= _ACCENTS.keys() and plain[0].isascii():
        letter = plain[0]
        for accent in plain[1:]:
            letter = f"{_ACCENTS[accent]}{{{letter}}}"
        return letter
    if (usual := unicodedata.normalize("NFKC", character)) != character and kind.startswith("<"):
        return escaped(usual)
    if plain[0] in names.GREEK.values():  # mathematics has no Greek accents
        return _CHARACTERS[plain[0]]
    return f"{{[U+{ord(character):04X}]}}"


def _maths(latex: str) -> str:
    """A name may have letters that TeX knows only as text."""
    return re.sub(r"[^ -~\s]+", lambda letters: rf"\mbox{{{escaped(letters[0])}}}", latex)


def _symbol(name: str) -> str:
    return f"${_maths(names.latex(name))}$"


def _cell(column: Column, value: Any) -> str:
    if isinstance(value, str):
        return escaped(value if column.array in _USERS_WORDS else value.replace("_", " "))
    if pd.isna(value):
        return ""
    digits = f"{value.real + 0.0:.6g}" + (f" {value.imag:+.6g}i" if value.imag else "")
    digits = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", digits)
    return "$" + digits.replace("inf", r"\infty") + "$"


def _heading(view: View, column: Column) -> str:
    array, entry = column
    if array == "parameters":
        swept = view.axes.get(entry, entry)
        return "initial " * (swept in view.whole.variables) + _symbol(swept)
    if array == "eigenvalues":
        return rf"$\lambda_{{{entry + 1}}}$"
    if array in ("state", "outputs", "t"):
        return _symbol(entry or array)
    if array == "values":
        return escaped(entry)
    return array.replace("_", " ") + ("" if entry is None else f" {_symbol(entry)}")


def table(view: View, layout: Layout) -> str:
    """The columns that a paper would show, a page at a time. It needs the package booktabs."""
    parts = []
    for part in frames(view, layout):
        parts.append(part)
        if sum(len(frame) for _, frame in parts) > _MOST_ROWS:
            raise StudyError(
                f"the table has over {_MOST_ROWS:,} rows: too many for a paper. Use .csv."
            )
    frame = pd.concat(frame for _, frame in parts)
    varied = {*view.axes, *view.spans}
    cells = {
        column: [_cell(column, value) for value in frame[header].tolist()]
        for column, header in zip(parts[0][0], frame, strict=True)
        if column.array in _IN_PAPERS
        or column == Column("mean")
        or (column.array == "parameters" and column.entry in varied)
    }
    cells = {column: own for column, own in cells.items() if any(own) or frame.empty}
    head = " & ".join(_heading(view, column) for column in cells)
    rows = [" & ".join(row) + r" \\" for row in zip(*cells.values(), strict=True)]
    caption = rf"\caption{{{escaped(view.study['title'][:_LONGEST_CAPTION])}}}"
    pages = [_page(caption, len(cells), rf"{head} \\", rows[:_PAGE])]
    pages += [
        _page("(continued)\\par", len(cells), rf"{head} \tabularnewline", rows[k : k + _PAGE])
        for k in range(_PAGE, len(rows), _PAGE)
    ]
    return "\\clearpage\n".join(pages)  # TeX holds only a few dozen waiting tables


def _page(caption: str, width: int, head: str, rows: Iterable[str]) -> str:
    body = [r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    lines = [r"\centering", caption, *_FITTING, rf"\begin{{tabular}}{{{'l' * width}}}"]
    lines += [*(f"  {line}" for line in body), r"\end{tabular}%", "}"]
    return "\n".join([r"\begin{table}", *(f"  {line}" for line in lines), r"\end{table}", ""])


def _displayed(formula: Formula) -> str:
    """Inline mathematics, since TeX breaks only that across lines."""
    return rf"\begin{{flushleft}} $\displaystyle {_maths(formula.latex)}$ \end{{flushleft}}"


def formulas(blocks: Iterable[Block]) -> str:
    lines = (_displayed(b) if isinstance(b, Formula) else escaped(str(b)) for b in blocks)
    return "\n".join(["% It needs the package amsmath.", *lines, ""])
