"""[equilibria]: every equilibrium of each parameter cell, and the Hopf points between cells."""

import functools
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kernels.table import Indices
from sweep.analyses import special_points
from sweep.analyses.equilibria import block, formulas
from sweep.dynamics.roots import equilibrium_set
from sweep.flags import EquilibriumType, Obstacle, OnSwitch, Search, Stability
from sweep.model.compiled import Compiled
from sweep.model.expression import text
from sweep.numerics import tracking
from sweep.store import identity
from sweep.store.format import Array, ArrayGroup, Chunking, described, extent, flag
from sweep.study.grid import Region
from sweep.study.study import Study, ranges_of, reduced_system
from sweep.systems.ode import normal_form, routh_hurwitz
from sweep.tasks.runner import Runner
from sweep.tasks.survey import Survey

DRIVERS = ("roots", "values")
ARRAYS = (
    described("state", "equilibrium", "equilibrium", "variable"),
    described("eigenvalues", "eigenvalues", "equilibrium", "mode", dtype="complex128"),
    flag("stability", "linear stability", Stability, "equilibrium"),
    flag("type", "type of equilibrium", EquilibriumType, "equilibrium"),
    described(
        "polynomial", "characteristic polynomial, highest power first", "equilibrium", "coefficient"
    ),
    described("hurwitz", "Routh-Hurwitz determinants", "equilibrium", "mode"),
    described(
        "line_ends", "the ends of a line of equilibria", "equilibrium", "line_end", "variable"
    ),
    described("line_unstable", "it repels at that end", "equilibrium", "line_end", dtype="bool"),
    described("line_change", "where along it its stability changes", "equilibrium", "variable"),
    described("invasion", "growth rate of an absent variable", "equilibrium", "variable"),
    described("proved", "the box holds these equilibria and no others", dtype="bool"),
    flag("obstacle", "why that is not proved", Obstacle),
    described("unexamined", "the ends of a box that holds any others", "end", "variable"),
    flag("search", "whether more starts had stopped finding more equilibria", Search),
    described("at_infinity", "an equilibrium has run off to infinity", dtype="bool"),
)
_OF_SWITCHES = (
    flag("on_switch", "the kind of switch that it lies on", OnSwitch, "equilibrium"),
    described("switch_number", "which one, from 1", "equilibrium", dtype="int32"),
    described("switch_weight", "Filippov's weight of the field above a jump", "equilibrium"),
)
_R0 = described("r0", "basic reproduction number")
_SAME_ROOT = 1e-4  # in the units of tracking, for one cell as two chunks see it


def size(study: Study) -> int:
    n = len(study.model.names)
    return study.grid.of_parameters.size * 40 * n * (n + 2)  # a guess: they are not yet counted


@contextmanager
def alongside(study: Study, runner: Runner) -> Iterator[None]:
    """The algebra takes its time while all analyses run, unless the store has it already."""
    asked = identity.digest(runner.owner, ranges_of(study))  # they give the parameters' signs
    if runner.attributes("equilibria").get("formulas_for") == asked:
        yield
        return
    reduced = reduced_system(study)
    with formulas.deriving(study, reduced, Compiled(reduced.model)) as derived:
        yield
        found = derived()
        settled = "" if found.get("interrupted") else asked
        runner.annotate("equilibria", formulas=json.dumps(found), formulas_for=settled)


def run(study: Study, runner: Runner) -> None:
    options, grid, model = study.tables.equilibria, study.grid.of_parameters, study.model
    assert options
    copied = study.tables.continuation is None  # else continuation finds them, and more
    if runner.finished("Equilibria", "equilibria", "hopf", *["bifurcations"] * copied):
        return
    reduced = reduced_system(study)
    searcher = block.Searcher.of(reduced, options, study.grid)
    finder, n = searcher.finder, len(reduced.kept)
    most = max(min(8192, 2**21 // (n * finder.starts(1).size)), 1)
    chunking = Chunking.of(grid.shape, min(4096, most), most, compact=True)
    effort = equilibrium_set.effort_for(finder, grid.size)
    work = functools.partial(searcher.survey, grid, effort)
    survey = Survey(runner.location, runner.owner, chunking, work)

    outlines = survey.outlines("Equilibria", runner)
    indices = tracking.stitch(outlines, _SAME_ROOT)
    table = _hopf_table(Compiled(reduced.model), outlines, indices)
    table["state"] = reduced.expanded(table["state"], table["parameters"])
    attributes = finder.coverage
    if options.infected:
        births = {name: text(tree) for name, tree in options.births(reduced.whole).items()}
        attributes["new_infections"] = json.dumps(births)
    if switches := finder.steady.pieces.switches:
        equations = (text(switch.compared("==")).replace("==", "=") for switch in switches)
        attributes["switches"] = json.dumps(list(equations))
    count = max(int(index.max(initial=0)) + 1 for index in indices)
    dimensions = {
        "equilibrium": np.arange(count),
        "variable": model.names,
        "line_end": 2,
        "end": 2,
        "mode": n,
        "coefficient": n + 1,
    }
    arrays = (*ARRAYS, *[_R0] * bool(options.infected), *_OF_SWITCHES * bool(switches))
    group = ArrayGroup("equilibria", "equilibria", grid, chunking, arrays, dimensions, attributes)
    survey.fill(runner, group, functools.partial(_arrays, arrays, count), indices)
    runner.write(*special_points.array_group("hopf", model, table))
    if copied:
        runner.write(*special_points.array_group("bifurcations", model, table))


def _arrays(
    arrays: tuple[Array, ...], count: int, region: Region, details: dict[str, Any], index: Indices
) -> dict[str, Any]:
    """From a row for each equilibrium to a slot for each index in each cell."""
    polynomial = routh_hurwitz.characteristic_polynomial(details["eigenvalues"])
    tables = details | {"polynomial": polynomial}
    tables["hurwitz"] = routh_hurwitz.hurwitz_determinants(polynomial)
    for array in (array for array in arrays if "equilibrium" in array.dimensions):
        values, cells = tables[array.name], math.prod(extent(region))
        tables[array.name] = np.full((cells, count, *values.shape[1:]), array.fill, array.dtype)
        tables[array.name][details["cell"], index[details["track"]]] = values
    return tables


def _hopf_table(
    compiled: Compiled, outlines: list[dict[str, Any]], indices: list[Indices]
) -> dict[str, Any]:
    names = "state", "parameters", "frequency", "multiplicity"
    table = {
        name: np.concatenate([own[f"hopf_{name}"] for own in outlines])
        for name in (*names, "sliding")
    }
    tracks = zip(indices, (outline["hopf_track"] for outline in outlines), strict=True)
    table["branch"], p = np.concatenate([index[own] for index, own in tracks]), table["parameters"]
    # A point that falls on a grid value is found from each side.
    shares = (p / np.maximum(np.abs(p).max(axis=0, initial=0), 1e-300)).round(11)
    once = np.unique(np.column_stack([table["branch"], shares]), axis=0, return_index=True)[1]
    table = {name: column[once] for name, column in table.items()}
    table["kind"] = np.full(len(once), "hopf")
    columns = normal_form.hopf_columns(compiled, *(table[name] for name in names))
    for name in columns.keys() & {"lyapunov_coefficient", "divergence"}:  # of the wrong field
        columns[name][table["sliding"]] = np.nan
    return table | columns
