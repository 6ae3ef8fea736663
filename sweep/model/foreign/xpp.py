"""An .ode file as equations, read as XPPAUT 6.11 reads it."""

import math
import re
from collections.abc import Iterator

from sweep.errors import StudyError, listed, located
from sweep.model import expression
from sweep.model.expression import Expression
from sweep.model.foreign.draft import Draft, call, checked, number, unsupported
from sweep.model.foreign.xpp_formulas import Formula
from sweep.model.foreign.xpp_lines import statements
from sweep.model.model import Event
from sweep.model.tokens import pointing

_NAME = r"([A-Za-z_]\w*)"
_COMMAND = re.compile(r"([A-Za-z]+)\s+([^=\s'(/].*)")
_FORMS = {
    kind: re.compile(left + r"=(.*)", re.ASCII | re.I)
    for kind, left in {
        "rate": rf"(?:{_NAME}'|d{_NAME}/dt)",
        "start": rf"{_NAME}\(0\)",
        "difference equations are": rf"{_NAME}\(t\+1\)",
        "integral equations are": rf"{_NAME}\(t\)(?==.*\bint[\[{{])",
        "algebraic equations are": "(0)",
        "function": rf"{_NAME}\((\w+(?:,\w+)*)\)",
        "derived": rf"!{_NAME}",
        "fixed": _NAME,
    }.items()
}
# XPPAUT knows a command by its first letters.
_REFUSED = {
    "w": "noise (wiener) is",
    "ma": "Markov chains are",
    "ta": "tables are",
    "v": "integral equations are",
    "sp": "networks (special) are",
    "so": "algebraic equations are",
    "e": "compiled code (export) is",
    "op": "a file of options is",
}
_UNUSED = {"b": "boundary conditions", "se": "named sets", "on": "choice of columns (only)"}
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII | re.I)
_FLAG = re.compile(r"([-+]?[01])\s+(.+?)\s*\{([^{}]*)\}")


def read(text: str) -> Draft:
    return _Reader(text).draft


class _Reader:
    def __init__(self, text: str) -> None:
        self.draft = Draft()
        self._spelled: dict[str, str] = {}  # by the name in lower case
        self._formulas: list[tuple[str, str, str, str, list[str]]] = []
        self._values: dict[str, float] = {}
        self._starts: dict[str, tuple[str, float]] = {}
        self._flags: list[tuple[str, str]] = []
        self._options: dict[str, list[str]] = {}
        for place, line in statements(text):
            with located(place):
                self._statement(place, line)
        self.draft.declare(self._spelled.values())
        self._build()

    def _declare(self, name: str) -> str:
        if not re.fullmatch(_NAME, name, re.ASCII) or name.lower() in ("t", "pi"):
            raise StudyError(f"'{name[:80]}' cannot be a name. Choose another.")
        if name.lower() in self._spelled:
            raise StudyError(f"'{name}' is declared twice; letter case does not count. Keep one.")
        self._spelled[name.lower()] = name
        return name

    def _note(self, note: str) -> None:
        if note not in self.draft.notes:
            self.draft.notes.append(note)

    def _number(self, name: str, written: str) -> float:
        """Only its leading digits count."""
        found = _NUMBER.match(written)
        value = float(found[0]) if found else 0.0
        if not math.isfinite(value):
            raise StudyError(f"the value of {name} is too large. The limit is about 1e308.")
        if written and not _NUMBER.fullmatch(written):
            self._note(f"{name} = {written[:40]} is taken as {value:g}, as XPPAUT takes it.")
        return value

    def _statement(self, place: str, line: str) -> None:
        if line.startswith("@"):
            for name, value in _pairs(line[1:]):
                self._options.setdefault(name.lower(), []).append(value)
            if self._options.get("meth", self._options.get("method", [""]))[-1][:1] in (
                "d",
                "D",
                "0",
            ):
                raise unsupported("difference equations (meth=discrete) are", place)
        elif command := _COMMAND.fullmatch(line):
            self._command(place, command[1].lower(), command[2])
        else:
            self._equation(place, re.sub(r"\s+", "", line))

    def _command(self, place: str, word: str, rest: str) -> None:
        if word[0] in "pn":
            for name, value in _pairs(rest):
                self._values[self._declare(name)] = self._number(name, value)
        elif word[0] == "i":
            for name, value in _pairs(rest):
                self._starts[name.lower()] = place, self._number(name, value)
        elif word.startswith("au"):
            name, _, formula = re.sub(r"\s+", "", rest).partition("=")
            self._formulas.append((place, "aux", name, formula, []))
        elif word[0] == "g":
            self._flags.append((place, rest))
        elif unused := next(
            (what for start, what in _UNUSED.items() if word.startswith(start)), ""
        ):
            self._note(f"Not used: its {unused}.")
        else:
            refused = (what for start, what in _REFUSED.items() if word.startswith(start))
            raise unsupported(next(refused, f"the command '{word[:40]}' is"), place)

    def _equation(self, place: str, line: str) -> None:
        for kind, form in _FORMS.items():
            if not (found := form.fullmatch(line)):
                continue
            name, *arguments, formula = (part for part in found.groups() if part is not None)
            if kind.endswith(" are"):
                raise unsupported(kind, place)
            if kind == "start":
                self._starts[name.lower()] = place, self._number(f"{name}(0)", formula)
            else:
                arguments = [part for listed_ in arguments for part in listed_.split(",")]
                self._formulas.append((place, kind, self._declare(name), formula, arguments))
            return
        problem = "this is no equation, declaration or option. Mend it, or begin it with #."
        raise pointing(line, 0, len(line), problem)

    def _build(self) -> None:
        draft, kinds = self.draft, dict[str, list[str]]()
        for _, kind, name, _, _ in self._formulas:
            kinds.setdefault(kind, []).append(draft.names.get(name, name))
        ours = {key: draft.names[name] for key, name in self._spelled.items()}
        self._functions = {k: name for k, name in ours.items() if name in kinds.get("function", ())}
        start = self._number("t0", self._options.get("t0", ["0"])[-1])
        self._names: dict[str, Expression] = {
            k: v for k, v in ours.items() if k not in self._functions
        }
        self._names |= {"pi": "pi", "t": call("sum", "t", number(start)) if start else "t"}
        draft.parameters = {draft.names[name]: value for name, value in self._values.items()}
        self._rows = [kinds.get("rate", []), kinds.get("fixed", []), list(draft.parameters)]
        for place, kind, name, formula, arguments in self._formulas:
            with located(place):
                self._define(kind, name, formula, arguments)
        if not draft.equations:
            raise StudyError("it has no differential equation. Write one, as in x' = -x.")
        draft.initial = dict.fromkeys(draft.equations, 0.0)
        for name, (place, value) in self._starts.items():
            if ours.get(name) in draft.equations:
                draft.initial[ours[name]] = number(value)
            else:
                self._note(f"Not used: the initial value on {place}, since {name} is no variable.")
        for k, (place, flag) in enumerate(self._flags, 1):
            with located(place):
                self._flag(f"flag{k}", flag)
        self._check_order(kinds.get("fixed", []))
        self._use_options(start)

    def _tree(self, formula: str, local: dict[str, Expression] | None = None) -> Expression:
        names = self._names | local if local else self._names
        return checked(Formula(formula, names, self._functions, self._rows).tree(), "")

    def _define(self, kind: str, name: str, formula: str, arguments: list[str]) -> None:
        draft = self.draft
        if kind == "function":
            # An argument must not hide what only differs from it in XPPAUT's letter case.
            scope = Draft()
            scope.declare(self._spelled.get(word.lower(), word) for word in arguments)
            local = {
                word.lower(): scope.names[self._spelled.get(word.lower(), word)]
                for word in arguments
            }
            tree = self._tree(formula, dict(local))
            draft.functions[draft.names[name]] = [local[word.lower()] for word in arguments], tree
        elif kind != "aux":
            table = draft.equations if kind == "rate" else draft.definitions
            table[draft.names[name]] = self._tree(formula)
        elif formula.lower() != name.lower():  # which only asks for a fixed quantity's column
            draft.definitions[draft.fresh(re.sub(r"\W", "_", name))] = self._tree(formula)

    def _flag(self, name: str, written: str) -> None:
        draft, found = self.draft, _FLAG.fullmatch(written)
        if not found:
            raise StudyError("a flag has the form: global 1 x-1 {x=0; y=y+1}.")
        gap, values = self._tree(found[2].strip("{}")), dict[str, Expression]()
        for assignment in filter(None, re.sub(r"\s+", "", found[3]).split(";")):
            written_name, _, formula = assignment.partition("=")
            target = str(self._names.get(written_name.lower()))
            if target in draft.parameters:
                draft.equations[target], draft.initial[target] = (
                    0.0,
                    number(draft.parameters.pop(target)),
                )
                self._note(f"{target} is a variable here, since a flag sets it.")
            if target not in draft.equations:
                raise unsupported(f"a flag that sets '{written_name[:40]}' is", "")
            # One after another, each with the new values of those before it.
            tree = self._tree(formula)
            values[target] = checked(expression.substituted(tree, values), "")
        if int(found[1]):
            condition = call(">=" if int(found[1]) > 0 else "<=", gap, 0.0)
            draft.events.append(Event(name, "when", (condition,), values))
        elif gap == "t":
            draft.events.append(Event(name, "at", (0.0,), values))
        else:
            raise unsupported("flags of sign 0, other than on t, are", "")

    def _check_order(self, fixed: list[str]) -> None:
        later = set(fixed)
        for name in fixed:
            later.remove(name)
            if early := sorted(expression.names(self.draft.definitions[name]) & later):
                self._note(
                    f"{name} uses {early[0]}, which is defined after it. XPPAUT would take an "
                    "outdated value; here it is the present one."
                )

    def _use_options(self, start: float) -> None:
        draft, options, used = self.draft, self._options, []
        if start:
            used.append("t0 (time is counted from it)")
        if "total" in options and (total := self._number("total", options["total"][-1])) > 0:
            draft.t_end = total
            used.append("total")
        turn = self._number("tor_per", options.get("tor_per", [repr(2 * math.pi)])[-1])
        for name in options.get("fold", ()):
            if (angle := str(self._names.get(name.lower()))) in draft.equations and turn > 0:
                draft.variables[angle] = {"wrap": turn, "bounds": [0.0, turn]}
                used += [
                    word for word in ("fold", "tor_per") if word in options and word not in used
                ]
        if used:
            self._note(f"Options used: {listed(used)}.")
        if others := [name for name in options if name not in [word.split()[0] for word in used]]:
            self._note(f"Options not used: {listed(others)}.")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """name=value, with commas or spaces between."""
    for item in re.sub(r"\s*=\s*", "=", " ".join(text.split())).replace(",", " ").split():
        name, _, value = item.partition("=")
        yield name, value
