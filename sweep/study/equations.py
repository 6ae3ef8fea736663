"""From the texts of a model to its trees. The study's own functions are written out in them."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence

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
    """``sources`` has tables by their file. The first hold the model; a study may add to them."""

    def __init__(self, sources: Mapping[str, ModelFile], parameters: Sequence[str]) -> None:
        self._sources, self._parameters = sources, parameters
        self._file, self._base = next(iter(sources.items()))
        self._known = dict.fromkeys(
            [*self._base.equations, *parameters, *self._base.definitions, "t"]
        )
        self.functions: dict[str, Callable[..., Expression]] = {}
        for file, tables in sources.items():
            with located(file=file):
                self._define(tables.functions)

    def model(self, variables: tuple[Variable, ...]) -> Model:
        with located(file=self._file):
            definitions = in_order(self._trees("definitions", self._base.definitions))
            equations = self._trees("equations", self._base.equations)
            check_size(definitions, equations)
        period, events = None, dict[str, Event]()
        for file, tables in self._sources.items():
            with located(file=file):
                if tables.forcing_period is not None:
                    period = self._tree("forcing_period", tables.forcing_period)
                events |= {name: self._event(name, table) for name, table in tables.events.items()}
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
        files = {name: file for file, tables in self._sources.items() for name in tables.outputs}
        trees = {}
        for name, file in files.items():
            with located(f"outputs.{name}", file):
                if name in self._base.equations or name in self._parameters:
                    raise StudyError(f"the name is taken. Choose another, such as {name}_out.")
                text = self._sources[file].outputs[name]
                trees[name] = parse(text, self._known | dict.fromkeys(files), self.functions)
        written: dict[str, Expression] = {}
        own = {name: tree for name, tree in trees.items() if name not in definitions}
        for name, tree in in_order(own, "outputs").items():
            written[name] = _checked(expression.substituted(tree, written))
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
            with located(key):
                known = self._known | dict.fromkeys(arguments)
                body = _checked(parse(text, known, self.functions, arguments))
            self.functions[name] = functools.partial(_called, name, len(arguments), body)


def _declared(name: str) -> str:
    return "t" if name.strip() == "t" else declared(name)


def _called(name: str, count: int, body: Expression, arguments: list[Expression]) -> Expression:
    if len(arguments) != count:
        raise StudyError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
    return _checked(expression.substituted(body, {f"#{k}": a for k, a in enumerate(arguments)}))


def _checked(tree: Expression) -> Expression:
    return expression.checked(tree, subject="with its functions written out, it")


def check_counts(variables: int, parameters: int, axes: int = 0) -> None:
    for count, limit, table in (
        (variables, limits.VARIABLES, "equations"),
        (parameters, limits.PARAMETERS, "parameters"),
        (axes, limits.AXES, "sweep"),
    ):
        if count > limit:
            raise StudyError(f"it has {count} entries, and the limit is {limit}.", table)
