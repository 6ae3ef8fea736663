"""A study: a model, a grid, and the analyses to run on them."""

import copy
import dataclasses
import html
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import StudyError, located
from sweep.model import counters, expression
from sweep.model.ends import FAINT
from sweep.model.model import Model
from sweep.model.names import pretty
from sweep.study import checks
from sweep.study.analysis import Stepping
from sweep.study.fields import validated
from sweep.study.files import read_toml
from sweep.study.grid import Grid
from sweep.study.importing import imported, is_foreign
from sweep.study.overrides import overridden
from sweep.study.reduced import ReducedSystem
from sweep.study.registry import ANALYSES
from sweep.study.resolve import resolve
from sweep.study.schema import StudyFile


@dataclass(frozen=True, init=False, repr=False)
class Study:
    """A study that has been read and checked. Nothing is compiled or computed.

    Parameters
    ----------
    source
        The path of a study file, of an SBML or .ode file, or a study's tables as a dict.
    settings
        Changes as on the command line: ``["delta=0.02", "integrate.t_end=1e5"]``.

    Raises
    ------
    StudyError
        If anything in it is wrong.
    """

    name: str
    title: str
    # These four are internal: their types may change.
    model: Model  # without its counters
    whole: Model
    grid: Grid
    tables: StudyFile

    def __init__(
        self, source: str | os.PathLike[str] | Mapping[str, Any], settings: Iterable[str] = ()
    ) -> None:
        if not isinstance(source, str | os.PathLike | Mapping):
            raise StudyError(f"a study is a path or a dict, not {type(source).__name__}.")
        path = None if isinstance(source, Mapping) else Path(source)
        folder = path.parent if path else Path()
        with located(file=str(path or "")):
            foreign = imported(path) if path and is_foreign(path) else None
            if path and foreign:
                source = {"model": path.name, "title": foreign.tables.get("title")}
            written = validated(StudyFile, read_toml(path) if path and not foreign else source)
            tables = overridden(written, settings, folder)
            model, grid = resolve(tables, folder)
            rest = counters.without(model, _counters(model, grid, tables))
            tables = _completed(
                tables,
                dataclasses.replace(rest, outputs=model.outputs),
                grid,
                not written.analyses(),
                foreign and foreign.t_end,
            )
            checks.check(tables, model, grid, rest)
            rest, model = (_with_signs(each, grid, tables) for each in (rest, model))
        name = path.stem if path else re.sub(r"\W+", "_", (tables.title or "").lower())[:60]
        name = name.strip("_. ") or "study"
        values = name, tables.title or name, rest, model, grid, tables
        for field, value in zip(dataclasses.fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    def to_dict(self) -> dict[str, Any]:
        """The study with its model written out and every default filled in. It is a valid study."""
        model, fixed = self.whole, self.grid.fixed
        period = None if model.own_periods else model.forcing_period
        starts = {**fixed, **{k: expression.text(v) for k, v in self.grid.derived.items()}}
        resolved = {
            "title": self.title,
            "forcing_period": None if period is None else expression.text(period),
            **model.texts(),
            "outputs": {k: expression.text(v) for k, v in model.outputs.items()} or None,
            "parameters": {name: fixed[name] for name in model.parameters if name in fixed},
            "initial": {name: starts[name] for name in model.names if name in starts},
            "variables": {
                variable.name: {
                    key: list(value) if isinstance(value, tuple) else value
                    for key, value in dataclasses.asdict(variable).items()
                    if key != "name" and value is not None
                }
                for variable in (*model.variables, *model.bounded)
            },
            "sweep": {axis.name: axis.as_written() for axis in self.grid.axes},
            "figures": self.tables.figures.model_dump(),
            **self.tables.model_dump(include=set(ANALYSES), mode="json", exclude_none=True),
        }
        return {key: value for key, value in resolved.items() if value is not None}

    def _repr_html_(self) -> str:
        from sweep.model import typeset

        held = {name: f"{value:.10g}" for name, value in self.grid.fixed.items()}
        held |= {name: expression.text(tree) for name, tree in self.grid.derived.items()}
        values = [
            f"{pretty(name)}{'(0)' * (name in self.whole.names)} = {value}"
            for name, value in held.items()
            if name not in self.tables.sweep
        ]
        axes = " × ".join(f"{axis.size:,} of {pretty(axis.name)}" for axis in self.grid.axes)
        lines = [
            ", ".join(values),
            f"Grid: {axes or 'one cell'}. Analyses: {', '.join(self.tables.analyses())}.",
        ]
        formulas = "".join(map(typeset.mathml, typeset.equations(self.whole)))
        return f"<b>{html.escape(self.title)}</b>{formulas}" + "".join(
            f"<p>{html.escape(line)}</p>" for line in lines
        )

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {', '.join(self.whole.names)}; {self.grid.size:,} cells>"


def _with_signs(model: Model, grid: Grid, tables: StudyFile) -> Model:
    """With what the study's values tell of each parameter."""
    values = {name: np.array([value]) for name, value in grid.fixed.items()}
    values |= {axis.name: axis.values() for axis in grid.axes}
    for _, name, span in tables.spans():
        values[name] = np.append(values.get(name, []), [span.start, span.to])
    known = [name for name in model.parameters if name in values]
    return dataclasses.replace(
        model,
        faint=tuple(name for name in known if np.abs(values[name]).min() < FAINT),
        positive=tuple(name for name in known if values[name].min() > 0),
    )


def ranges_of(study: Study) -> dict[str, tuple[float, float]]:
    """Those within which a name is held: all of some analyses, and any whose name has no value."""
    known, asked = (
        {*study.grid.fixed, *study.tables.sweep, *study.whole.names},
        study.tables.analyses(),
    )
    return {
        name: (span.start, span.to)
        for table, name, span in reversed(study.tables.spans())
        if asked[table].holds_within_spans or name not in known
    }


def _counters(model: Model, grid: Grid, tables: StudyFile) -> list[str]:
    varied = {*tables.sweep, *(name for _, name, _ in tables.spans())}
    fixed = {name: value for name, value in grid.fixed.items() if name not in varied}
    read = [name for table in tables.analyses().values() for name in table.variables_read(model)]
    return counters.find(model, fixed, read)


def counters_in(study: Study) -> list[str]:
    return [name for name in study.whole.names if name not in study.model.names]


def counting(study: Study, names: Collection[str]) -> Study:
    """The study with only these as its counters."""
    if {*names} == {*counters_in(study)}:
        return study
    result = copy.copy(study)
    vars(result).pop("_reduced", None)
    object.__setattr__(result, "model", counters.without(study.whole, names))
    return result


def reduced_system(study: Study) -> ReducedSystem:
    """The study's conserved totals, and its model on their level set. Found once."""
    if "_reduced" not in vars(study):
        vars(study)["_reduced"] = ReducedSystem.of(study.model, study.grid, tuple(ranges_of(study)))
    reduced: ReducedSystem = vars(study)["_reduced"]
    return reduced


def with_analyses(study: Study, resolved: Mapping[str, Any]) -> Study:
    """A copy that also has the further analyses of a resolved study."""
    names = (ANALYSES.keys() & resolved.keys()) - study.tables.analyses().keys()
    if not names:
        return study
    further = {name: validated(ANALYSES[name], resolved[name]) for name in names}
    result = copy.copy(study)
    vars(result).pop("_reduced", None)
    object.__setattr__(result, "tables", study.tables.model_copy(update=further))
    return counting(result, _counters(result.whole, result.grid, result.tables))


def _completed(
    tables: StudyFile, model: Model, grid: Grid, defaults: bool, t_end: Any
) -> StudyFile:
    """Add the analyses that go without saying, and hand on the options that are inherited."""
    written = {k: v for k, v in tables.model_dump(exclude_unset=True).items() if v is not None}
    for name, analysis in ANALYSES.items() if defaults else ():
        if (table := analysis.by_default(model, grid, t_end)) is not None:
            written[name] = table | written.get(name, {})
    reporting = [name for name, analysis in ANALYSES.items() if analysis.reports_outputs]
    if model.outputs and not written.keys() & set(reporting):
        written[reporting[0]] = {}
    shared = {
        key: value
        for name, analysis in ANALYSES.items()
        if issubclass(analysis, Stepping) and analysis.lends
        for key, value in written.get(name, {}).items()
        if key in Stepping.model_fields
    }
    for name, analysis in ANALYSES.items():
        if written.get(name) is not None:
            written[name] = (
                shared | written[name] if issubclass(analysis, Stepping) else written[name]
            )
            written |= {needed: written.get(needed) or {} for needed in analysis.builds_on}
    return validated(StudyFile, written)
