"""An .ode file as equations, read as XPPAUT 6.11 reads it."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from sweep.errors import StudyError, listed, located
from sweep.model import expression
from sweep.model.expression import Call, Expression, checked
from sweep.model.foreign.draft import Draft, call, minus, number, unsupported
from sweep.model.foreign.xpp_formulas import Formula, Scope, lower
from sweep.model.foreign.xpp_statements import Statements, Written
from sweep.model.model import Event

_FLAG = re.compile(r"([-+]?[01])\s+(.+?)\s*\{([^{}]*)\}\s*;?")
_NO_EFFECT = ("out_put", "no_interp")  # a flag may set these, to steer XPPAUT's output and steps


def read(text: str) -> Draft:
    file = Statements(text)
    try:
        return _Reader(file).draft
    except StudyError as error:  # what is missing may stand on a line that was passed over
        skipped = [note for note in file.notes if re.match(r"Not used: line|The file ends", note)]
        raise StudyError("\n".join([error.problem, *skipped[:5]]), error.key) from None


class _Reader:
    def __init__(self, file: Statements) -> None:
        self._file, self.draft = file, Draft(notes=file.notes)
        draft = self.draft
        draft.declare(file.spelled.values())
        self._ours = ours = {key: draft.names[name] for key, name in file.spelled.items()}
        self._written = {ours[w.name]: w for w in file.formulas if w.kind != "aux"}
        self._kinds = defaultdict[str, list[str]](list)
        for name, written in self._written.items():
            self._kinds[written.kind].append(name)
        draft.parameters = {ours[key]: value for key, value in file.values.items()}
        self._given = dict(draft.parameters)
        self._counts: set[str] = set()  # the parameters that sum() and shift() have used up
        self._constants: dict[str, tuple[float, set[str]]] = {}
        self._used: dict[str, None] = {}  # options

        self._t0, backward = self._option("t0", 0.0), self._option("dt", 1.0) < 0
        time = call("sum", "t", number(self._t0)) if self._t0 else "t"
        functions = {key: name for key, name in ours.items() if name in self._kinds["function"]}
        names: dict[str, Expression] = {k: v for k, v in ours.items() if k not in functions}
        names |= {"pi": "pi", "t": minus(number(self._t0), "t") if backward else time}
        self._t_zero = number(self._t0 if backward else -self._t0)
        constants = [x for x in ours.values() if x in self._given or x in self._kinds["derived"]]
        rows = [self._kinds["rate"], self._kinds["fixed"], constants]
        self._scope = Scope(names, functions, rows)

        for written in file.formulas:
            with located(written.place):
                self._define(written)
        if not draft.equations:
            raise StudyError("it has no differential equation. Write one, as in x' = -x.")
        if backward:
            draft.equations = {x: call("negative", rate) for x, rate in draft.equations.items()}
            self._used["dt (it is negative, so time runs backward)"] = None
        self._check_order()
        self._held = self._hold_derived(self._use_starts())
        self._use_flags()
        self._use_options()
        for name in sorted(self._counts):
            if name not in draft.parameters:
                raise unsupported("a flag that changes the range of a sum() or shift() is", name)
            draft.definitions[name] = number(draft.parameters.pop(name))
            file.note(f"{name} cannot be changed here, since sum() or shift() counts with it.")

    def _tree(self, formula: str, local: Mapping[str, str] = {}) -> Expression:
        def constant(tree: Expression, counts: bool) -> float:
            value, parameters = self._constant(tree, local.values())
            self._counts |= parameters if counts else set()
            return value

        return checked(Formula(formula, self._scope, local, constant).tree())

    def _constant(self, tree: Expression, arguments: Collection[str]) -> tuple[float, set[str]]:
        """Its value at the file's parameters, or NaN if it needs more; and those that it uses."""
        calls = {e.function for e in expression.walk(tree) if isinstance(e, Call)}
        values, used = {}, set[str]()
        for name in expression.names(tree):
            if name in self._given:
                self._constants[name] = self._given[name], {name}
            elif name not in self._constants:
                self._constants[name] = math.nan, set()
                if (written := self._written.get(name)) and written.kind != "rate":
                    self._constants[name] = self._constant(self._tree(written.formula), ())
            values[name] = math.nan if name in arguments else self._constants[name][0]
            used |= self._constants[name][1]
        if calls & set(self._kinds["function"]) or any(map(math.isnan, values.values())):
            return math.nan, set()
        return float(expression.evaluate(tree, values)), used

    def _define(self, written: Written) -> None:
        draft, (_, kind, name, formula, arguments) = self.draft, written
        if kind == "function":
            # An argument must not hide what only differs from it in XPPAUT's letter case.
            spelled = [self._file.spelled.get(lower(word), word) for word in arguments]
            scope = Draft()
            scope.declare(spelled)
            local = {lower(word): scope.names[word] for word in spelled}
            own = [local[lower(word)] for word in spelled]
            draft.functions[self._ours[name]] = own, self._tree(formula, local)
        elif kind != "aux":
            table = draft.equations if kind == "rate" else draft.definitions
            table[self._ours[name]] = self._tree(formula)
        elif lower(formula) != lower(name):  # which only asks for a fixed quantity's column
            draft.definitions[draft.fresh(name)] = self._tree(formula)

    def _check_order(self) -> None:
        later = set(self._kinds["fixed"])
        for name in self._kinds["fixed"]:
            later.remove(name)
            if early := sorted(expression.names(self.draft.definitions[name]) & later):
                self._file.note(
                    f"{name} uses {early[0]}, which is defined after it. XPPAUT would take an "
                    "outdated value; here it is the present one."
                )

    def _use_starts(self) -> dict[str, Expression]:
        """Gives what t and the arrays hold before the formulas of their starts, which see that."""
        draft, file = self.draft, self._file
        draft.initial = dict.fromkeys(draft.equations, 0.0)
        for key, (place, _) in (*file.starts.items(), *file.array_starts.items()):
            if self._ours.get(key) not in draft.equations:
                file.note(f"Not used: the initial value on {place}, since {key} is no variable.")
            elif key in file.starts:
                draft.initial[self._ours[key]] = number(file.starts[key][1])
        arrays = {self._ours.get(key, ""): start for key, start in file.array_starts.items()}
        arrays = {name: start for name, start in arrays.items() if name in draft.equations}
        before = {name: draft.initial[name] for name in arrays} | {"t": self._t_zero}
        for name in self._kinds["derived"]:
            with located(self._written[name].place):
                draft.definitions[name] = draft.inlined(draft.definitions[name])
        for name, (place, formula) in arrays.items():
            with located(place):
                tree = self._without_fixed(draft.inlined(self._tree(formula)))
                draft.initial[name] = draft.with_values(tree, before)
        return before

    def _without_fixed(self, tree: Expression) -> Expression:
        for name in sorted(expression.names(tree).intersection(self._kinds["fixed"])):
            raise StudyError(
                f"it uses the fixed quantity {name}, which XPPAUT has not worked out by then. "
                f"Make that a derived parameter: !{name}=..."
            )
        return tree

    def _hold_derived(self, before: Mapping[str, Expression]) -> dict[str, Expression]:
        """Those that read the state keep their first value. Gives their formulas.

        XPPAUT works them out once more for a file with flags or aux lines. Only then do they see
        t0 and the starts of arrays, and only with aux lines the fixed quantities.
        """
        draft, held, fixed = self.draft, {}, self._kinds["fixed"]
        has_aux = any(written.kind == "aux" for written in self._file.formulas)
        for name in self._kinds["derived"]:
            with located(self._written[name].place):
                tree = draft.definitions[name]
                used = expression.names(tree if has_aux else self._without_fixed(tree))
                if not used.isdisjoint(fixed):
                    draft.definitions |= {x: draft.inlined(draft.definitions[x]) for x in fixed}
            if used & {"t", *draft.equations, *fixed}:
                held[name] = draft.definitions.pop(name)
                seen = {} if has_aux or self._file.flags else before
                draft.constants[name] = expression.substituted(tree, seen)
        return held

    def _use_flags(self) -> None:
        """Those with one condition fire as one."""
        draft, flags = self.draft, dict[tuple[int, Expression], Event]()
        for k, (place, written) in enumerate(self._file.flags, 1):
            with located(place):
                if not (found := _FLAG.fullmatch(written)):
                    raise StudyError("a flag has the form: global 1 x-1 {x=0; y=y+1}.")
                key = int(found[1]), self._tree("".join(found[2].split()).strip("{}"))
                event = flags.setdefault(key, _event(f"flag{k}", *key))
                event.values.update(self._assigned(found[3], event.values))  # type: ignore[attr-defined]
        draft.events = [event for event in flags.values() if event.values]
        for event in (event for event in draft.events if event.values.keys() & self._given):
            for name, tree in self._held.items():  # XPPAUT then works them out again
                value = checked(draft.with_values(tree, event.values), self._written[name].place)
                event.values[name] = value  # type: ignore[index]
        for name in (name for event in draft.events for name in event.values):
            if name not in draft.equations:
                draft.equations[name] = 0.0
                draft.initial[name] = (
                    draft.constants.pop(name)
                    if name in self._held
                    else number(draft.parameters.pop(name))
                )
                self._file.note(f"{name} is a variable here, since a flag sets it.")

    def _assigned(self, text: str, earlier: Mapping[str, Expression]) -> dict[str, Expression]:
        """Each assignment sees the new values of variables, and the old ones of all else."""
        values = dict(earlier)
        for assignment in filter(None, "".join(text.split()).split(";")):
            name, _, formula = assignment.partition("=")
            target = self._ours.get(lower(name))
            if target in self._given or target in self.draft.equations:
                new = {x: value for x, value in values.items() if x not in self._given}
                tree = self.draft.inlined(self._tree(formula))
                values[target] = checked(expression.substituted(tree, new))
            elif lower(name) not in _NO_EFFECT:
                raise unsupported(f"a flag that sets '{name[:40]}' is", "")
        return values

    def _options(self, start: str) -> list[tuple[str, str]]:
        """The places and values. XPPAUT knows an option by its first letters."""
        return [(at, value) for at, name, value in self._file.options if name.startswith(start)]

    def _option(self, name: str, default: float) -> float:
        given = [value for _, own, value in self._file.options if own == name]
        return self._file.number(name, given[-1]) if given else default

    def _use_options(self) -> None:
        draft, used = self.draft, self._used
        for place, method in self._options("meth")[-1:]:
            if method.startswith(("d", "D", "0")):
                raise unsupported("difference equations (meth=discrete) are", place)
        if self._t0:
            used["t0 (time is counted from it)"] = None
        if (total := self._option("total", 0.0)) > 0:
            draft.t_end, used["total"] = total, None
        turn = self._option("tor_per", 2 * math.pi)
        for _, name in self._options("fold"):
            if (angle := self._ours.get(lower(name))) in draft.equations and turn > 0:
                draft.variables[angle] = {"wrap": turn, "bounds": [0.0, turn]}
                used |= {word: None for word in ("fold", "tor_per") if self._options(word)}
        if used:
            self._file.note(f"Options used: {listed(used)}.")
        given = dict.fromkeys(name for _, name, _ in self._file.options)
        if others := [name for name in given if name not in [word.split()[0] for word in used]]:
            self._file.note(f"Options not used: {listed(others)}.")


def _event(name: str, sign: int, gap: Expression) -> Event:
    if sign:
        return Event(name, "when", (call(">=" if sign > 0 else "<=", gap, 0.0),), {})
    if gap != "t":
        raise unsupported("flags of sign 0, other than on t, are", "")
    return Event(name, "at", (0.0,), {})
