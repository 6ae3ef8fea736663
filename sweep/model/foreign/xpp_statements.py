"""What each line of an .ode file declares. Formulas are still text."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from sweep.errors import StudyError, located
from sweep.model.foreign.draft import unsupported
from sweep.model.foreign.xpp_formulas import NUMBER, lower
from sweep.model.foreign.xpp_lines import Line, lines
from sweep.model.tokens import pointing

_NAME = r"([^=/'(]+)"  # XPPAUT allows nearly anything, such as 2F and Na+
_FORMS = {
    kind: re.compile(left + r"=(.*)", re.ASCII | re.I)
    for kind, left in {
        "rate": rf"(?:{_NAME}'|d{_NAME}/d\w+)",
        "start": rf"{_NAME}\(0\)",
        "difference equations are": rf"{_NAME}\(t\+1\)",
        "integral equations are": rf"{_NAME}\(t\)(?==.*\bint[\[{{])",
        "algebraic equations are": "(0)",
        "function": rf"{_NAME}\(([^=(),]+(?:,[^=(),]+)*)\)",
        "derived": rf"!{_NAME}",
        "fixed": _NAME,
    }.items()
}
_COMMAND = re.compile(r"([^\s=/'(]+)(?:\s+([^=\s].*))?")
_SPACED = re.compile(r"!|\S+\s+['(/]")  # an equation with a space too many, if it has that form
_UNSEEN_START = re.compile(r"i\w*\t[^ =]*\s*=|[^\s=]+\s+\(0\)\s*=", re.I)
# XPPAUT knows a command by its first letters, and passes over any other.
_REFUSED = {
    "w": "noise (wiener) is",
    "ma": "Markov chains are",
    "ta": "tables are",
    "v": "integral equations are",
    "sp...a": "networks (special) are",
    "so": "algebraic equations are",
    "ex": "compiled code (export) is",
    "gr": "groups are",
    "o[^n]": "a file of options is",
}
_UNUSED = {"b": "boundary conditions", "se": "named sets", "on": "choice of columns (only)"}
_SIGNED = re.compile(rf"[-+]?{NUMBER}", re.ASCII | re.I)
_START = re.compile(rf"{NUMBER}(?=$|[-+*^/,)|><&=])", re.ASCII | re.I)


class Written(NamedTuple):
    place: str
    kind: str  # rate, function, derived, fixed or aux
    name: str
    formula: str
    arguments: tuple[str, ...] = ()


class Statements:
    """Names are keys in lower case."""

    def __init__(self, text: str) -> None:
        self.notes: list[str] = []
        self.spelled: dict[str, str] = {}  # in the order of their declarations
        self.formulas: list[Written] = []
        self.values: dict[str, float] = {}
        self.starts: dict[str, tuple[str, float]] = {}
        self.array_starts: dict[str, tuple[str, str]] = {}
        self.flags: list[tuple[str, str]] = []
        self.options: list[tuple[str, str, str]] = []  # each place, name and value
        self._remarks: list[tuple[str, str]] = []
        for line in lines(text, self.note):
            with located(line.place):
                if self._statement(line):
                    break
        self._declare_from_remarks()

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def number(self, name: str, written: str, found: str | None = None) -> float:
        """Only its leading digits count, or the part that was ``found``."""
        if found is None:
            found = leading[0] if (leading := _SIGNED.match(written)) else ""
        if not math.isfinite(value := float(found or 0)):
            raise StudyError(f"the value of {name} is too large. The limit is about 1e308.")
        if found != written:
            self.note(f"{name} = {written[:40]} is taken as {value:g}, as XPPAUT takes it.")
        return value

    def _declare(self, name: str) -> str:
        key = lower(name)
        if key in ("t", "pi") or _SIGNED.fullmatch(key) or not re.search(r"\w", key):
            raise StudyError(f"'{name[:80]}' cannot be a name. Choose another.")
        if key in self.spelled:
            raise StudyError(f"'{name}' is declared twice; letter case does not count. Keep one.")
        self.spelled[key] = name
        return key

    def _statement(self, line: Line) -> bool:
        """True if the file ends here."""
        place, code = line.place, line.text.partition("#")[0].strip()
        command = _COMMAND.fullmatch(code)
        if code.startswith("@"):
            self.options += [(place, lower(name), value) for name, value in _pairs(code[1:])]
        elif _UNSEEN_START.match(code):
            self.note(f"Not used: the start on {place}, which XPPAUT misses. Write init x=1.")
        elif (not command or _SPACED.match(code)) and self._equation(line, "".join(code.split())):
            pass
        elif not command:
            problem = "this is no equation, declaration or option. Mend it, or begin it with #."
            raise pointing(code, 0, len(code), problem)
        elif (word := lower(command[1])).startswith("d"):
            if not "done".startswith(word):
                self.note(f"The file ends on {place}: XPPAUT takes '{word[:40]}' for 'done'.")
            return True
        else:
            self._command(line, word, command[2] or "")
        return False

    def _command(self, line: Line, word: str, rest: str) -> None:
        def meaning(table: dict[str, str]) -> str:
            return next((what for start, what in table.items() if re.match(start, word)), "")

        if word[0] in "pn":
            for name, value in _pairs(rest.partition("%")[0]):
                if value or re.fullmatch(r"(?!0$)\w+", name):  # else a unit, or a ;
                    self.values[self._declare(name)] = self.number(name, value)
            self._remarks += _pairs("".join(re.findall(r"[#%](.*)", line.text)))
        elif word[0] == "i":
            for name, value in _pairs(rest.partition("%")[0]):
                self.starts[lower(name)] = line.place, self.number(name, value)
        elif word.startswith("au"):
            name, _, formula = "".join(rest.split()).partition("=")
            self.formulas.append(Written(line.place, "aux", name, formula))
        elif refused := meaning(_REFUSED):
            raise unsupported(refused, line.place)
        elif word[0] == "g":
            self.flags.append((line.place, rest))
        elif unused := meaning(_UNUSED):
            self.note(f"Not used: its {unused}.")
        else:
            self.note(f"Not used: {line.place}, since '{word[:40]}' is no command.")

    def _equation(self, line: Line, code: str) -> bool:
        """False if it is none."""
        for kind, form in _FORMS.items():
            if not (found := form.fullmatch(code)):
                continue
            name, *inner, formula = (part for part in found.groups() if part is not None)
            if kind.endswith(" are"):
                raise unsupported(kind, line.place)
            if kind == "start":
                self._start(line, name, line.text.partition("=")[2])
            else:
                arguments = tuple(inner[0].split(",")) if inner else ()
                written = Written(line.place, kind, self._declare(name), formula, arguments)
                self.formulas.append(written)
            return True
        return False

    def _start(self, line: Line, name: str, written: str) -> None:
        """XPPAUT keeps a formula for delays, and starts from 0. Even ' -1' is a formula to it."""
        plain = "".join(written.split())
        if line.starts_array:
            self.array_starts[lower(name)] = line.place, plain
            return
        found = _SIGNED.match(written) if written.startswith("-") else _START.match(plain)
        value = self.number(f"{name}(0)", written.strip(), found[0] if found else "")
        self.starts[lower(name)] = line.place, value

    def _declare_from_remarks(self) -> None:
        """XPPAUT reads on past a # or % in a line of parameters, and a file may rely on that."""
        texts = [*(written.formula for written in self.formulas), *(text for _, text in self.flags)]
        used = set(re.findall(r"\b[a-z_]\w*", lower(" ".join(texts))))
        used -= {lower(word) for written in self.formulas for word in written.arguments}
        for name, value in self._remarks:
            if value and lower(name) in used - {"t", "pi", *self.spelled}:
                self.values[self._declare(name)] = self.number(name, value)
                self.note(f"{name} is declared within a comment, which XPPAUT reads too.")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """name=value, with commas or spaces between."""
    for item in re.sub(r"\s*=\s*", "=", " ".join(text.split())).replace(",", " ").split():
        name, _, value = item.partition("=")
        yield name, value
