"""From the texts of a model to its trees. The study's own functions are written out in them."""

import functools
import re
from collections.abc import Mapping, Sequence

from sweep import limits
from sweep.errors import StudyError, did_you_mean, located
from sweep.model import expression
from sweep.model.expression import Expression
from sweep.model.model import Event, Model, Variable, check_size, in_order
from sweep.model.names import KEYWORDS, declared
from sweep.model.parser import parse
from sweep.model.tokens import tokenize
from sweep.study.schema import EventTable, ModelFile

_SIGNATURE = re.compile(r"([^(),]+)\(([^()]+)\)\s*")


class Reader:
    """``base`` holds the model, and came from ``file``. The study may add events and functions."""

    def __init__(
        self, base: ModelFile, study: ModelFile, parameters: Sequence[str], file: str
    ) -> None:
        self._base, self._study, self._parameters, self._file = base, study, parameters, file
        self._known = dict.fromkeys([*base.equations, *parameters, *base.definitions, "t"])
        self.functions: dict[str, functools.partial[Expression]] = {}
        with located(file=file):
            self._define(base.functions)
        if study is not base:
            self._define(study.functions)

    def model(self, variables: tuple[Variable, ...]) -> Model:
        base = self._base
        with located(file=self._file):
            definitions = in_order(self._trees("definitions", base.definitions))
            equations = self._trees("equations", base.equations)
            check_size(definitions, equations)
            period = (
                None
                if base.forcing_period is None
                else self._tree("forcing_period", base.forcing_period)
            )
            events = {name: self._event(name, table) for name, table in base.events.items()}
        if self._study.forcing_period is not None:
            period = self._tree("forcing_period", self._study.forcing_period)
        events |= {name: self._event(name, table) for name, table in self._study.events.items()}
        if len(events) > limits.EVENTS:
            raise StudyError(
                f"there are {len(events)}, and the limit is {limits.EVENTS}.", "events"
            )
        parts = {f"{e.name}.{k}": tree for e in events.values() for k, tree in enumerate(e.trees)}
        check_size(definitions, parts, "events")
        return Model(
            variables,
            tuple(sorted(self._parameters)),
            tuple(equations.values()),
            definitions,
            period,
            events=tuple(events.values()),
            outputs=self._outputs(definitions),
        )

    def _outputs(self, definitions: Mapping[str, Expression]) -> dict[str, Expression]:
        """With those that they use written out."""
        texts = self._base.outputs | self._study.outputs
        trees = {}
        for name, text in texts.items():
            with located(f"outputs.{name}", self._file * (name not in self._study.outputs)):
                if name in self._base.equations or name in self._parameters:
                    raise StudyError(f"the name is taken. Choose another, such as {name}_out.")
                trees[name] = parse(text, self._known | dict.fromkeys(texts), self.functions)
        written: dict[str, Expression] = {}
        own = {name: tree for name, tree in trees.items() if name not in definitions}
        for name, tree in in_order(own, "outputs").items():
            written[name] = _check(expression.substituted(tree, written))
        outputs = {name: expression.substituted(tree, written) for name, tree in trees.items()}
        check_size(definitions, outputs, "outputs")
        return outputs

    def starts(self, model: Model, texts: Mapping[str, float | str]) -> dict[str, Expression]:
        """Those that are expressions, with any definitions written out."""
        trees = {k: self._tree(f"initial.{k}", v) for k, v in texts.items() if isinstance(v, str)}
        check_size(model.definitions, trees, "initial")
        written = expression.written_out(model.definitions if trees else {}, {"t": 0.0})
        return in_order(
            {k: expression.substituted(v, written) for k, v in trees.items()}, "initial"
        )

    def _tree(self, key: str, text: str) -> Expression:
        with located(key):
            return parse(text, self._known, self.functions)

    def _trees(self, table: str, texts: Mapping[str, str]) -> dict[str, Expression]:
        return {name: self._tree(f"{table}.{name}", text) for name, text in texts.items()}

    def _event(self, name: str, table: EventTable) -> Event:
        key, state = f"events.{name[:80]}", self._base.equations
        for target in (target for target in table.set if target not in state):
            advice = did_you_mean(target, state)
            if target in self._parameters:
                advice = (
                    f'Make it a variable: write {target} = "0" under [equations], '
                    "and move its value to [initial]."
                )
            problem = f"'{target}' has no equation, so it cannot be set. {advice}"
            raise StudyError(problem, f"{key}.set.{target}")
        trigger = "at" if table.at else "when" if table.every is None else "every"
        texts = table.at or [getattr(table, trigger)]
        given = tuple(self._tree(f"{key}.{trigger}", text) for text in texts)
        if trigger == "when" and not (
            expression.is_condition(given[0]) or texts[0].strip() in self._base.definitions
        ):
            problem = 'it is no condition. Write a comparison, such as "x > 0.8".'
            raise StudyError(problem, f"{key}.when")
        values = self._trees(f"{key}.set", table.set)
        options = table.initially, table.from_trigger, table.persistent
        return Event(name, trigger, given, values, *options)  # type: ignore[arg-type]

    def _define(self, texts: Mapping[str, str]) -> None:
        written: dict[str, tuple[str, list[str], str]] = {}
        for signature, text in texts.items():
            with located(key := f"functions.{signature[:80]}"):
                if not (form := _SIGNATURE.fullmatch(signature)):
                    raise StudyError('it needs a name and arguments, as in "hill(x, K)" = "...".')
                name, *arguments = map(_declared, [form[1], *form[2].split(",")])
                if name in (*self._known, *self.functions, *written, *KEYWORDS):
                    raise StudyError(f"the name '{name}' is taken. Choose another.")
                if len(set(arguments)) < len(arguments):
                    raise StudyError("two arguments have one name. Rename one.")
                written[name] = key, arguments, text
        calls = {}
        for name, (key, arguments, text) in written.items():
            with located(key):
                words = {token.value for token in tokenize(text)} - set(arguments)
            calls[name] = expression.Call("sum", (0.0, *sorted(words & written.keys())))
        for name in in_order(calls, "functions"):
            key, arguments, text = written[name]
            # Arguments get names that no other can have: a function that it calls may use a
            # parameter that is spelled like one of them.
            inner = {
                f: functools.partial(_shielded, call, arguments)
                for f, call in self.functions.items()
            }
            with located(key):
                body = parse(text, {**self._known, **dict.fromkeys(arguments)}, inner)
                _check(body)
            slots = {argument: f"#{k}" for k, argument in enumerate(arguments)}
            slots |= {f"${argument}": argument for argument in arguments}
            body = expression.substituted(body, slots)
            self.functions[name] = functools.partial(_called, name, len(arguments), body)


def _declared(name: str) -> str:
    return "t" if name.strip() == "t" else declared(name)


def _shielded(
    call: "functools.partial[Expression]", shadowed: Sequence[str], arguments: list[Expression]
) -> Expression:
    name, count, body = call.args
    return _called(
        name, count, expression.substituted(body, {x: f"${x}" for x in shadowed}), arguments
    )


def _called(name: str, count: int, body: Expression, arguments: list[Expression]) -> Expression:
    if len(arguments) != count:
        raise StudyError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
    return _check(expression.substituted(body, {f"#{k}": a for k, a in enumerate(arguments)}))


def _check(tree: Expression) -> Expression:
    return expression.checked(tree, subject="with its functions written out, it")


def check_counts(variables: int, parameters: int, axes: int = 0) -> None:
    for count, limit, table in (
        (variables, limits.VARIABLES, "equations"),
        (parameters, limits.PARAMETERS, "parameters"),
        (axes, limits.AXES, "sweep"),
    ):
        if count > limit:
            raise StudyError(f"it has {count} entries, and the limit is {limit}.", table)
