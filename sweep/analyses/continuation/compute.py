"""[continuation]: the bifurcation diagram over one or two ranges, with no starting point given."""

import dataclasses
import functools
from typing import Any

import numpy as np

from kernels import drivers
from kernels.table import Floats
from sweep.analyses import special_points
from sweep.analyses.continuation import kept, known, region_arrays
from sweep.analyses.continuation.setting import setting
from sweep.dynamics.continuation import collocation
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.diagram import Diagram
from sweep.dynamics.continuation.regions import regions
from sweep.dynamics.continuation.seeds import Branch
from sweep.dynamics.continuation.survey import Survey
from sweep.dynamics.roots import normal_form
from sweep.flags import Connection, Stability
from sweep.model.compiled import Compiled
from sweep.store.chunks import chunk_count
from sweep.store.format import ArrayGroup, described, flag
from sweep.study.level import Level
from sweep.study.study import Study, level_of
from sweep.tasks.runner import Runner

DRIVERS = tuple(drivers.SAMPLES)
ARRAYS = (
    described(
        "kind",
        "equilibrium, cycle, or the bifurcation that the curve follows",
        "branch",
        dtype="str",
    ),
    described(
        "ending",
        "why the branch ends, at its first node and at its last",
        "branch",
        "end",
        dtype="str",
    ),
    described("parameters", "all parameters", "branch", "node", "parameter"),
    described("state", "the equilibrium, or a point on the cycle", "branch", "node", "variable"),
    described("minimum", "minimum over the cycle", "branch", "node", "variable"),
    described("maximum", "maximum over the cycle", "branch", "node", "variable"),
    described("period", "period of the cycle, or of those born on a Hopf curve", "branch", "node"),
    described(
        "lyapunov_coefficient", "first Lyapunov coefficient on a Hopf curve", "branch", "node"
    ),
    described(
        "eigenvalues",
        "eigenvalues, or nontrivial Floquet multipliers",
        "branch",
        "node",
        "mode",
        dtype="complex128",
    ),
    flag("stability", "linear stability", Stability, "branch", "node"),
    flag("connection", "what a cycle of infinite period is", Connection, "branch", "node"),
)


def size(study: Study) -> int:
    return 2**20


def run(study: Study, runner: Runner) -> None:
    options, model = study.tables.continuation, study.model
    assert options
    groups = [
        "branches",
        "bifurcations",
        *["regions"] * bool(chunk_count(runner.location, "regions")),
    ]
    if runner.finished("Continuation", *groups):
        return
    runner.progress.begin("Continuation")
    level = level_of(study)
    each = functools.partial(runner.gather, None)
    compiled, starts, simulator = setting(study, level, each)
    diagram = Diagram(
        len(options.ranges),
        options.cycles,
        options.cycle_curves,
        options.doublings,
        options.max_steps,
        lambda grow, seeds: each(functools.partial(kept.grown, runner.location, grow), seeds),
        functools.cache(lambda: normal_form.Forms.of(compiled)),
        notes=starts.notes,
    )
    diagram.explore(starts.seeds)
    states, cells = known.equilibria(study, starts.field, runner.location)
    diagram.explore(starts.missed(diagram.branches, states[:, level.kept], cells))
    survey = Survey(diagram, starts, simulator)
    survey.along_first_range(known.cycles(study, level, starts.field, runner.location))
    if len(options.ranges) == 2 and diagram.cycle_curves:
        survey.over_the_plane()
        region_arrays.write(runner, regions(survey), compiled, starts.field, level)
    attributes = starts.field.box.attributes | {"notes": "\n".join(diagram.notes)}
    runner.write(
        *special_points.array_group(
            "bifurcations", model, _special_points(diagram, compiled, level)
        )
    )
    runner.write(*_branches(diagram.shown(), level, attributes))
    kept.shelf(runner.location).clear()
    runner.progress.begin("Continuation", 1)
    runner.progress.advance(1)


def _special_points(diagram: Diagram, compiled: Compiled, level: Level) -> dict[str, Any]:
    found, model = diagram.special_points(), compiled.model
    table: dict[str, Any] = {
        "kind": np.array([point.kind for _, point in found], str),
        "branch": np.array([number for number, _ in found]),
        "multiplicity": np.array([point.multiplicity for _, point in found]),
        "parameters": np.reshape(
            [point.parameters for _, point in found], (-1, len(model.parameters))
        ),
        "state": np.reshape([point.state for _, point in found], (-1, len(model.names))),
    }
    for name in ("period", "frequency", "lyapunov_coefficient", "divergence"):
        table[name] = np.array([point.facts.get(name, np.nan) for _, point in found])
    table["period"][table["kind"] == "infinite_period"] = np.inf
    table["state"] -= model.whole_turns(table["state"])
    if (hopf := table["kind"] == "hopf").any():
        facts = (table[name][hopf] for name in ("state", "parameters", "frequency", "multiplicity"))
        for name, values in normal_form.hopf_columns(compiled, *facts).items():
            table[name][hopf] = values
    table["state"] = level.expanded(table["state"][:, : len(level.kept)], table["parameters"])
    return table


def _extents(point: Point, scale: Floats, level: Level) -> dict[str, Floats]:
    """The state and its extremes, with the variables that the totals stand in for."""
    n = len(level.kept)  # the phase of a forcing is left out
    state = level.expanded(point.state[None, :n], point.parameters[None])[0]
    if "minimum" not in point.facts:
        return dict.fromkeys(("state", "minimum", "maximum"), state)
    extents = np.tile(state, (2, 1))
    if level.is_fixed:
        orbit = point.facts["orbit"]
        nodes = (orbit.states(orbit.profile) * scale)[:, :n]
        nodes = level.expanded(nodes, np.tile(point.parameters, (len(nodes), 1)))
        extents[:] = collocation.extremes(nodes.reshape(*orbit.profile.shape[:2], -1))
    extents[:, level.kept] = point.facts["minimum"][:n], point.facts["maximum"][:n]
    return {"state": state, "minimum": extents[0], "maximum": extents[1]}


def _branches(
    branches: list[Branch], level: Level, attributes: dict[str, Any]
) -> tuple[ArrayGroup, dict[str, Any]]:
    model = level.whole
    dimensions = {
        "branch": np.arange(len(branches)),
        "node": max((len(branch.points) for branch in branches), default=0),
        "end": ["first", "last"],
        "parameter": list(model.parameters),
        "variable": model.names,
        "mode": len(level.kept),
    }
    array_group = dataclasses.replace(
        ArrayGroup.whole("branches", ARRAYS, dimensions), attributes=attributes
    )
    tables: dict[str, Any] = {
        a.name: np.full(array_group.trailing(a), a.fill, a.dtype) for a in ARRAYS
    }
    tables["kind"], tables["ending"] = (
        [b.seed.kind for b in branches],
        [b.endings for b in branches],
    )
    for number, branch in enumerate(branches):
        for node, point in enumerate(branch.points):
            stability = Stability.UNSTABLE if point.unstable > 0 else Stability.STABLE
            neutral = point.unstable < 0 or (
                point.unstable == 0 and point.kind not in ("", "infinite_period")
            )
            values = point.facts | vars(point) | _extents(point, branch.seed.field.scale, level)
            values["stability"] = Stability.NON_HYPERBOLIC if neutral else stability
            for name in (
                "parameters",
                "state",
                "minimum",
                "maximum",
                "period",
                "lyapunov_coefficient",
                "stability",
            ):
                tables[name][number, node] = values.get(name, np.nan)
            tables["connection"][number, node] = point.facts.get("connection", 0)
            tables["eigenvalues"][number, node, : len(point.spectrum)] = point.spectrum
    turns = model.whole_turns(tables["state"])
    for name in ("state", "minimum", "maximum"):
        tables[name] -= turns
    return array_group, tables
