"""Names of variables and parameters: one spelling inside, Greek letters outside."""

import re
import unicodedata

from sweep import limits
from sweep.errors import StudyError

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_LOWER.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
_SPELLED = str.maketrans({letter: name for name, letter in GREEK.items()} | {"∆": "Delta"})
_PARTS = re.compile(r"([^\W\d_]+)(?:(\d+)|_(\w+))?")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

FUNCTIONS = (
    *("exp", "log", "ln", "log10", "sqrt", "abs", "sign", "sin", "cos", "tan", "atan"),
    *("sinh", "cosh", "tanh", "min", "max", "heaviside"),
)
# These came after the first release, so a study's own name comes first. With their arguments.
LATER_FUNCTIONS = {
    **dict.fromkeys(("floor", "ceil", "asin", "acos", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("erf", "erfc", "factorial", "lgamma"), 1),
    **{"mod": 2, "atan2": 2, "if": 3},
}
KEYWORDS = ("and", "or", "not")


def canonical(name: str) -> str:
    """δ is delta, and x₁ is x1."""
    return unicodedata.normalize("NFKC", name.strip()).translate(_SPELLED)


def declared(name: str) -> str:
    """The canonical form of a name that the user defines."""
    result = canonical(name)
    if not result.isidentifier() or len(result) > limits.NAME_LENGTH:
        raise StudyError(
            f"'{name[:80]}' is not a name. Use up to {limits.NAME_LENGTH} letters, digits and _, "
            "starting with a letter."
        )
    if result in ("t", "pi", *FUNCTIONS):
        meaning = {"t": "time", "pi": "the number pi"}.get(result, "a function")
        raise StudyError(
            f"'{name}' always means {meaning}. Choose another name, such as {result}_."
        )
    return result


def pretty(name: str) -> str:
    """The name as plain text for people: sigma1 is σ₁."""
    parts = _PARTS.fullmatch(name)
    if not parts:
        return name
    stem, digits, suffix = parts.groups()
    return GREEK.get(stem, stem) + (
        f"_{suffix}" if suffix else (digits or "").translate(_SUBSCRIPTS)
    )


def latex(name: str) -> str:
    """The name in LaTeX's maths mode, in the subset that matplotlib also reads."""
    parts = _PARTS.fullmatch(name)
    if not parts:
        return _upright(name)
    stem, digits, suffix = parts.groups()
    index = digits or suffix
    return _letter(stem) + (f"_{{{_letter(index)}}}" if index else "")


def _letter(word: str) -> str:
    # LaTeX has no commands for the Greek letters that look like Latin ones.
    capitals = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
    if word in GREEK and (word in capitals.split() or (word.islower() and word != "omicron")):
        return f"{{\\{word}}}"
    return word if (len(word) == 1 and word != "_") or word.isdigit() else _upright(word)


def _upright(word: str) -> str:
    return "\\mathrm{" + word.replace("_", "\\_") + "}"
