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
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import Branch
from sweep.dynamics.continuation.starts import NONE_FOUND
from sweep.dynamics.settle import wrap_extents
from sweep.flags import Connection, Stability
from sweep.model.compiled import Compiled
from sweep.store.chunks import chunk_count
from sweep.store.format import ArrayGroup, described, flag
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study, reduced_system
from sweep.systems.ode import normal_form
from sweep.systems.ode.continuation import collocation, sliding
from sweep.systems.ode.continuation.diagram import FlowDiagram
from sweep.systems.ode.continuation.regions import regions
from sweep.systems.ode.continuation.survey import Survey
from sweep.tasks.runner import Runner

_FACTS = ("period", "lyapunov_coefficient", "connection", "on_switch")
_NOT_CRITICAL = ("", "infinite_period", "grazing")  # no multiplier lies on the circle there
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
    described(
        "on_switch", "a rest on a switch, by Filippov's rule", "branch", "node", dtype="bool"
    ),
)


def size(study: Study) -> int:
    return 2**20


def run(study: Study, runner: Runner) -> None:
    options, model = study.tables.continuation, study.model
    assert options
    more = ["regions"] if chunk_count(runner.location, "regions") else []
    if runner.finished("Continuation", "branches", "bifurcations", *more):
        return
    runner.progress.begin("Continuation")
    reduced = reduced_system(study)
    each = functools.partial(runner.gather, None)
    system, starts, simulator = setting(study, reduced, each)
    compiled, switches = system.compiled, starts.field.switches
    smooth = Compiled(switches.pieces.smooth) if switches else compiled
    diagram = FlowDiagram(
        with_cycles=options.cycles,
        cycle_curves=options.cycle_curves,
        doublings=options.doublings,
        max_steps=options.max_steps,
        each=lambda grow, seeds: each(functools.partial(kept.grown, runner.location, grow), seeds),
        forms=functools.cache(lambda: normal_form.Forms.of(smooth)),
        notes=starts.notes,
    )
    diagram.explore(starts.seeds)
    states, cells = known.equilibria(study, starts.field, runner.location)
    missed = starts.missed(diagram.branches, states[:, reduced.kept], cells)
    if missed and NONE_FOUND in diagram.notes:
        diagram.notes.remove(NONE_FOUND)
    diagram.explore(missed)
    survey = Survey(diagram, starts, simulator)
    survey.along_first_range(known.cycles(study, reduced, starts.field, runner.location))
    if len(options.ranges) == 2 and diagram.cycle_curves:
        survey.over_the_plane()
        region_arrays.write(runner, regions(survey), compiled, starts.field, reduced)
    attributes = starts.field.box.attributes | {"notes": "\n".join(diagram.notes)}
    points = _special_points(diagram, starts.field, smooth, reduced)
    runner.write(*special_points.array_group("bifurcations", model, points))
    runner.write(*_branches(diagram.shown(), reduced, attributes))
    kept.shelf(runner.location).clear()
    runner.progress.begin("Continuation", 1)
    runner.progress.advance(1)


def _special_points(
    diagram: FlowDiagram, field: Field, smooth: Compiled, reduced: ReducedSystem
) -> dict[str, Any]:
    found, model = diagram.special_points(), field.steady.model
    table: dict[str, Any] = {
        "kind": np.array([point.kind for _, point in found], str),
        "branch": np.array([number for number, _ in found]),
        "multiplicity": np.array([point.multiplicity for _, point in found]),
    }
    for name, names in (("parameters", model.parameters), ("state", model.names)):
        table[name] = np.reshape([getattr(point, name) for _, point in found], (-1, len(names)))
    for name in ("period", "frequency", "lyapunov_coefficient", "divergence"):
        table[name] = np.array([point.facts.get(name, np.nan) for _, point in found])
    table["period"][table["kind"] == "infinite_period"] = np.inf
    table["state"] -= model.whole_turns(table["state"])
    hopf = table["kind"] == "hopf"
    table["period"][hopf] = 2 * np.pi / table["frequency"][hopf]
    on = np.array([bool(point.facts.get("on_switch")) for _, point in found], bool)
    for k in np.flatnonzero(hopf & on & (table["multiplicity"] == 1)):
        table["lyapunov_coefficient"][k] = sliding.lyapunov_coefficient(field, found[k][1])
    if (hopf := hopf & ~on).any():
        x, p, *facts = (
            table[k][hopf] for k in ("state", "parameters", "frequency", "multiplicity")
        )
        p = np.hstack([p, [found[k][1].facts.get("sides", ()) for k in np.flatnonzero(hopf)]])
        for name, values in normal_form.hopf_columns(smooth, x, p, *facts).items():
            table[name][hopf] = values
    table["state"] = reduced.expanded(table["state"][:, : len(reduced.kept)], table["parameters"])
    return table


def _extents(point: Point, scale: Floats, reduced: ReducedSystem) -> dict[str, Floats]:
    """The state and its extremes, with the variables that the totals stand in for."""
    n = len(reduced.kept)  # the phase of a forcing is left out
    state = reduced.expanded(point.state[None, :n], point.parameters[None])[0]
    if "minimum" not in point.facts:
        return dict.fromkeys(("state", "minimum", "maximum"), state)
    extents = np.tile(state, (2, 1))
    if reduced.is_fixed:
        orbit = point.facts["orbit"]
        nodes = (orbit.states(orbit.profile) * scale)[:, :n]
        nodes = reduced.expanded(nodes, np.tile(point.parameters, (len(nodes), 1)))
        extents[:] = collocation.extremes(nodes.reshape(*orbit.profile.shape[:2], -1))
    extents[:, reduced.kept] = point.facts["minimum"][:n], point.facts["maximum"][:n]
    return {"state": state, "minimum": extents[0], "maximum": extents[1]}


def _node(point: Point, scale: Floats, reduced: ReducedSystem) -> dict[str, Any]:
    extents = _extents(point, scale, reduced)
    state = extents["state"] - reduced.whole.whole_turns(extents["state"])
    # Copies, since the three are one array at an equilibrium.
    row: dict[str, Any] = {name: extents[name].copy() for name in ("minimum", "maximum")}
    wrap_extents(row | {"mean": extents["state"].copy()}, reduced.whole)
    stability = Stability.UNSTABLE if point.unstable > 0 else Stability.STABLE
    if point.unstable < 0 or (point.unstable == 0 and point.kind not in _NOT_CRITICAL):
        stability = Stability.NON_HYPERBOLIC
    rough = point.unstable < 0 and "sides" in point.facts and np.isnan(point.spectrum).all()
    if rough or point.kind in ("border", "two_fold"):
        stability = Stability.NOT_DIFFERENTIABLE
    row |= {name: point.facts[name] for name in _FACTS if name in point.facts}
    row |= {"state": state, "parameters": point.parameters, "eigenvalues": point.spectrum}
    return row | {"stability": stability}


def _branches(
    branches: list[Branch], reduced: ReducedSystem, attributes: dict[str, Any]
) -> tuple[ArrayGroup, dict[str, Any]]:
    dimensions = {
        "branch": np.arange(len(branches)),
        "node": max((len(branch.points) for branch in branches), default=0),
        "end": ["first", "last"],
        "parameter": list(reduced.whole.parameters),
        "variable": reduced.whole.names,
        "mode": len(reduced.kept),
    }
    group = ArrayGroup.whole("branches", ARRAYS, dimensions)
    nodes = {
        (number, k): _node(point, branch.seed.field.scale, reduced)
        for number, branch in enumerate(branches)
        for k, point in enumerate(branch.points)
    }
    tables = region_arrays.padded(group, nodes)
    tables |= {"kind": [b.seed.kind for b in branches], "ending": [b.endings for b in branches]}
    return dataclasses.replace(group, attributes=attributes), tables
