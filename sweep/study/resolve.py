"""From the tables of a study, and of the model file that it names, to a checked model and grid."""

import dataclasses
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from sweep import limits
from sweep.errors import StudyError, did_you_mean, located
from sweep.model import expression
from sweep.model.catalogue import builtin_models
from sweep.model.model import Model, Variable
from sweep.study import angles, delays, timing
from sweep.study.equations import Reader, check_counts
from sweep.study.fields import validated
from sweep.study.files import read_toml
from sweep.study.grid import Grid, middle, read_axis
from sweep.study.importing import imported, is_foreign
from sweep.study.schema import ModelFile, StudyFile, VariableTable
from sweep.study.species import with_signs

_CHECKED_STARTS = 100_000
# A swept parameter cannot have these names. No name is ever added, or studies would stop working:
# any other array gives way to an axis of its name.
STORE_NAMES = """
    variable regime reason final minimum maximum mean extinct period step error time
    state equilibrium eigenvalues mode stability type polynomial coefficient hurwitz search
    at_infinity
    point kind parameter parameters frequency lyapunov_coefficient divergence criticality branch
    verdict centre dV_dt ending
    lyapunov_exponent lyapunov_spectrum event direction label sample start attractor fraction
    fraction_error escaped undecided neutral entropy boundary_entropy orbit orbit_point shock
    shock_from shock_to node end
""".split()  # noqa: SIM905


def model_file(study: StudyFile, folder: Path) -> tuple[ModelFile, str]:
    """The tables that hold the model, and the file that they came from if it is another."""
    if study.model is None:
        if not study.equations:
            raise StudyError(
                'there is no model. Write [equations], or name one with model = "...". '
                "`sweep models` lists the built-in ones.",
                "model",
            )
        return study, ""
    for table in ("equations", "definitions"):
        if getattr(study, table):
            problem = "a study that names a model cannot change this. Remove it, or remove 'model'."
            raise StudyError(problem, table)
    builtin = builtin_models()
    path = builtin.get(study.model) or folder / study.model.replace("\\", "/")
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        beside = [
            other.name for other in folder.glob("*") if other.suffix == ".toml" or is_foreign(other)
        ]
        raise StudyError(
            f"'{study.model[:200]}' is neither a built-in model nor a file in {folder.resolve()}. "
            + did_you_mean(study.model, [*builtin, *beside]),
            "model",
        )
    with located(file=str(path)):
        tables = validated(
            ModelFile, imported(path).tables if is_foreign(path) else read_toml(path)
        )
        if not tables.equations:
            raise StudyError("it is missing. Give each variable's time derivative.", "equations")
    return tables, str(path)


def resolve(study: StudyFile, folder: Path) -> tuple[Model, Grid]:
    """The model and the grid."""
    ranges = study.ranges()
    base, file = model_file(study, folder)
    if is_foreign(Path(file)):
        imported(Path(file)).tell(Path(file))
        base = _edited(Path(file), study)
    sources = {file: base} | {"": study}  # a study that holds its own model counts once
    state = list(base.equations)
    offered = [*base.parameters, *study.parameters, *study.sweep, *ranges]
    parameters = [name for name in dict.fromkeys(offered) if name not in state]
    check_counts(len(state), len(parameters), len(study.sweep))

    for source, tables in sources.items():
        with located(file=source):
            _check_names(tables, state, base.definitions)
    variables = tuple(_variable(name, sources.values()) for name in state)
    reader = Reader(sources, [p for p in parameters if p not in base.definitions])
    model = reader.model(variables)
    given = base.initial | study.initial
    with located(file=file * all(not isinstance(start, str) for start in study.initial.values())):
        derived = reader.starts(model, {k: v for k, v in given.items() if k not in study.sweep})
    for source, tables in sources.items():
        with located(file=source):
            delays.check(tables, model, reader.functions)
    elsewhere = model.inputs([*derived.values(), *model.outputs.values()])
    model = dataclasses.replace(model, bounded=_bounded(base, study))
    for table, names in (
        ("parameters", study.parameters.keys() - base.parameters),
        ("sweep", study.sweep),
        *((f"{table}.ranges", [name]) for table, name, _ in study.spans()),
    ):
        for name in (name for name in names if name not in elsewhere):
            _check_used(model, name, f"{table}.{name}")

    axes = tuple(read_axis(name, name in state, written) for name, written in study.sweep.items())
    fixed = base.parameters | study.parameters
    fixed |= {name: start for name, start in given.items() if isinstance(start, float)}
    typical = {axis.name: middle(axis.values()) for axis in axes} | fixed
    typical = {name: float(span.at(0.5)) for _, name, span in study.spans()} | typical
    for name, tree in derived.items():
        for missing in sorted(expression.names(tree) - typical.keys()):
            raise StudyError(
                f"it uses {missing}, which has no value. Give it one.", f"initial.{name}"
            )
        typical[name] = fixed[name] = float(expression.evaluate(tree, typical))
    grid = Grid(axes, fixed, derived)
    model = with_signs(model, grid, ranges)
    _check_grid(model, grid)
    probes = timing.probes(model, grid, ranges)
    angles.check(model, probes)
    return timing.with_period(model, probes), grid


def _edited(path: Path, study: StudyFile) -> ModelFile:
    """A foreign model, as if the study's values had been written into its file."""
    values = {k: v for k, v in (study.parameters | study.initial).items() if isinstance(v, float)}
    varied = {*study.sweep, *study.ranges(), *study.initial.keys() - values.keys()}
    with located(file=str(path)):
        return validated(ModelFile, imported(path).edited(values, varied))


def _check_names(tables: ModelFile, state: list[str], definitions: Collection[str]) -> None:
    for name in (*tables.parameters, *tables.definitions):
        table = "parameters" if name in tables.parameters else "definitions"
        if name in state:
            problem = f"'{name}' is a state variable. Its start goes in [initial]; else rename one."
            raise StudyError(problem, f"{table}.{name}")
        if table == "parameters" and name in definitions:
            raise StudyError(f"'{name}' is also in [definitions]. Keep one.", f"{table}.{name}")
    for table in ("initial", "variables"):
        for name in getattr(tables, table):
            if name not in state and not (table == "variables" and name in definitions):
                problem = f"'{name}' has no equation. {did_you_mean(name, state)}"
                raise StudyError(problem, f"{table}.{name}")


def _variable(name: str, sources: Iterable[ModelFile]) -> Variable:
    options: dict[str, object] = {}
    for tables in sources:
        if name in tables.variables:
            given = tables.variables[name].model_dump(exclude_unset=True)
            options |= ({"species": None} if "nonnegative" in given else {}) | given
    return Variable(name, **validated(VariableTable, options, f"variables.{name}").model_dump())


def _bounded(base: ModelFile, study: ModelFile) -> tuple[Variable, ...]:
    """The definitions that [variables] speaks of."""
    names = [name for name in base.definitions if name in base.variables | study.variables]
    found = tuple(_variable(name, (base, study)) for name in names)
    for variable in found:
        if variable.wrap:
            problem = "only a variable with an equation can be an angle. Remove it."
            raise StudyError(problem, f"variables.{variable.name}.wrap")
    return found


def _check_used(model: Model, name: str, key: str) -> None:
    if name in model.used or name in model.names:
        return
    if name in model.definitions:
        raise StudyError(f"'{name}' is a definition. Sweep one of the parameters in it.", key)
    usable = [other for other in (*model.parameters, *model.names) if other in model.used]
    raise StudyError(f"'{name}' appears in no equation. {did_you_mean(name, usable)}", key)


def _check_grid(model: Model, grid: Grid) -> None:
    if grid.size > limits.CELLS:
        problem = f"the grid has {grid.size:.1e} cells, and the limit is {limits.CELLS:.0e}."
        raise StudyError(f"{problem} Use fewer points.", "sweep")
    for axis in grid.axes:
        if axis.dimension in STORE_NAMES or grid.dimensions.count(axis.dimension) > 1:
            raise StudyError(
                f"the results use the name '{axis.dimension}' for something else. "
                f"Rename the parameter, for example to {axis.dimension}_.",
                f"sweep.{axis.name}",
            )
    for name, tree in grid.derived.items():
        used = expression.reached([tree], grid.derived)
        part = dataclasses.replace(grid, axes=tuple(a for a in grid.axes if a.name in used))
        cells = np.linspace(0, part.size - 1, min(part.size, _CHECKED_STARTS)).astype(np.intp)
        only = {k: v for k, v in grid.derived.items() if k in used or k == name}
        values = dataclasses.replace(part, derived=only).picked([name], cells)
        if not np.isfinite(values).all():
            raise StudyError("it has no value in some cell. Check its terms.", f"initial.{name}")
        if (
            model.variables[model.names.index(name)].nonnegative
            and values.min() < -1e-12 * values.max()
        ):
            problem = f"it is {values.min():g} in some cell, and the variable is nonnegative."
            raise StudyError(f"{problem} Narrow the axes that it uses.", f"initial.{name}")
    for variable in (variable for variable in model.variables if variable.name not in grid.derived):
        starts = {f"initial.{variable.name}": grid.fixed.get(variable.name, 0.0)}
        starts |= {
            f"sweep.{a.name}": a.values().min() for a in grid.axes if a.name == variable.name
        }
        for key, start in starts.items():
            if variable.nonnegative and start < 0:
                raise StudyError(f"{start:g} is below 0, and the variable is nonnegative.", key)
