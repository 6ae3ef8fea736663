"""[continuation]: the bifurcation diagram over one or two ranges, with no starting point given."""

import dataclasses
import functools
from typing import Any

import numpy as np

from kernels.routines import Function
from kernels.table import Floats
from sweep.continuation import seeds
from sweep.continuation.diagram import Diagram
from sweep.continuation.field import Field
from sweep.continuation.seeds import EQUILIBRIUM, Branch, Seed
from sweep.equilibria import block, normal_form
from sweep.equilibria.search import Finder
from sweep.equilibria.stability import ordered_eigenvalues
from sweep.model.compiled import Compiled
from sweep.store import points
from sweep.store.flags import Stability
from sweep.store.format import Sheet, described, flag
from sweep.study.box import box_of
from sweep.study.checks import held_for_continuation
from sweep.study.study import Study
from sweep.tasks.runner import Runner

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
)
# Irregular shares of a range, so that no seed falls on a bifurcation at a round number.
_SEEDS = np.concatenate([[0.00013, 0.0021], (np.arange(60) + 0.4871) / 60, [0.9983, 0.99989]])
_SCOUTS = (0.0371, 0.2913, 0.5437, 0.7719, 0.9731)
_SCOUT_SEEDS = _SEEDS[1::4]
_EFFORT = 4


def size(study: Study) -> int:
    return 2**20


def run(study: Study, compiled: Compiled, runner: Runner) -> None:
    options, model = study.tables.continuation, study.model
    assert options
    if runner.finished("Continuation", "branches", "bifurcations"):
        return
    finder = Finder.of(compiled, box_of(model, study.grid, options.ranges))
    diagram = Diagram(options, functools.cache(lambda: normal_form.Forms.of(compiled)))
    diagram.explore(_seeds(study, compiled, finder, diagram.notes), runner)
    attributes = finder.box.attributes | {"notes": "\n".join(diagram.notes)}
    runner.write(*points.sheet("bifurcations", model, _special_points(diagram, compiled)))
    runner.write(*_branches(diagram.shown(), study, attributes))


def _seeds(study: Study, compiled: Compiled, finder: Finder, notes: list[str]) -> list[Seed]:
    """The equilibria all along the first range; and with two ranges, along some other lines."""
    options, names = study.tables.continuation, study.model.parameters
    assert options
    ranged, ranges = (
        tuple(names.index(name) for name in options.ranges),
        np.array(list(options.ranges.values())),
    )
    held = held_for_continuation(options, study.grid)
    base = np.array([held[name] for name in names])

    lines = [(0, base, _SEEDS)]
    for along, other in ((0, 1), (1, 0)) if len(ranged) == 2 else ():
        for share in _SCOUTS:
            value = ranges[other, 0] + share * np.ptp(ranges[other])
            lines.append(
                (along, np.where(np.arange(len(base)) == ranged[other], value, base), _SCOUT_SEEDS)
            )
    found = []
    for number, (along, p, shares) in enumerate(lines):
        cells = np.tile(p, (len(shares), 1))
        cells[:, ranged[along]] = ranges[along, 0] + shares * np.ptp(ranges[along])
        result = block.equilibria(finder, cells, (len(cells),), _EFFORT)
        rough = np.isnan(result.spectrum.eigenvalues[:, 0])
        usable = ~rough & ~result.spectrum.zero
        found.append((result.found.state[usable], cells[result.found.cell[usable]]))
        if number == 0:
            notes += _left_out(result, rough)

    def generated(name: str) -> Function:
        return Function(
            **compiled.remembered(
                f"{name} {ranged}", lambda g: getattr(g, name)(compiled.system, ranged)
            )
        )

    structure, scale = compiled.structure, _scale(finder, *map(np.vstack, zip(*found, strict=True)))
    field = Field(
        generated("first_derivatives"),
        generated("second_derivatives"),
        base,
        ranged,
        ranges,
        scale,
        finder.box,
        structure.invariant,
        structure.relative,
        compiled.wrap,
    )
    result_seeds = []
    for number, ((along, p, _), (states, cells)) in enumerate(zip(lines, found, strict=True)):
        line = field.freeing(along, parameters=p)
        # From the middle outwards: the ends of a range are where models degenerate.
        for k in np.argsort(np.abs(cells[:, ranged[along]] - ranges[along].mean()), kind="stable"):
            result_seeds.append(
                Seed(
                    EQUILIBRIUM, line, seeds.bare_point(line, states[k], cells[k]), scout=number > 0
                )
            )
    return result_seeds


def _left_out(result: block.Equilibria, rough: np.ndarray) -> list[str]:
    notes = {
        "There is no equilibrium within the bounds anywhere along the range.": not len(rough),
        "An equilibrium at which the field is not differentiable was not continued.": rough.any(),
        "FAILED: equilibria that form a line or surface were not continued. If a total is "
        "conserved, use it to remove one equation.": result.continuum.any(),
        (
            "FAILED: there may be more equilibria than were found. Narrow the bounds."
        ): result.incomplete.any(),
    }
    return [note for note, holds in notes.items() if holds]


def _scale(finder: Finder, states: Floats, p: Floats) -> Floats:
    """A typical size of each variable, taken from the model so that its units do not matter."""
    box, scale = finder.box, np.full(states.shape[1], np.nan)
    for i, sizes in enumerate(np.abs(states).T):
        known = sizes[sizes > 1e-9 * box.width[i] * 10 ** (4 - box.decades)]
        scale[i] = np.median(known) if len(known) else _nonlinear_length(finder, states, p, i)
    given = box.width / 10 if not box.chosen else np.nan_to_num(np.fmin.reduce(scale), nan=1.0)
    scale = np.minimum(np.where(np.isnan(scale), given, scale), box.width)
    return np.where(finder.wrap > 0, finder.wrap / 6, scale)


def _nonlinear_length(finder: Finder, states: Floats, p: Floats, variable: int) -> float:
    """For a variable that is zero at every equilibrium: how far it must go to change the rates."""
    lengths, found = finder.box.width[variable] * np.geomspace(1e-9, 1, 91), []
    for k in range(0, len(states), -(-len(states) // 8) or 1):
        x = states[k] + np.outer(np.append(0, lengths), np.eye(states.shape[1])[variable])
        values = ordered_eigenvalues(finder.jacobian(x, p[k]))
        changed = np.abs(values[1:] - values[0]).max(axis=1) > 0.3 * np.abs(values[0]).max()
        found += lengths[changed][:1].tolist()
    return float(np.median(found)) if found else np.nan


def _special_points(diagram: Diagram, compiled: Compiled) -> dict[str, Any]:
    found = diagram.special_points()
    table: dict[str, Any] = {
        "kind": np.array([point.kind for _, point in found], str),
        "branch": np.array([number for number, _ in found]),
        "parameters": np.array([point.parameters for _, point in found]),
        "state": np.array([point.state for _, point in found]).reshape(-1, len(compiled.wrap)),
    }
    for name in ("period", "frequency", "lyapunov_coefficient", "divergence"):
        table[name] = np.array([point.facts.get(name, np.nan) for _, point in found])
    table["period"][table["kind"] == "infinite_period"] = np.inf
    table["state"] -= compiled.model.whole_turns(table["state"])
    hopf = table["kind"] == "hopf"
    for name, values in normal_form.hopf_columns(
        compiled, table["state"][hopf], table["parameters"][hopf], table["frequency"][hopf]
    ).items():
        table[name][hopf] = values
    return table


def _branches(
    branches: list[Branch], study: Study, attributes: dict[str, Any]
) -> tuple[Sheet, dict[str, Any]]:
    model = study.model
    dimensions = {
        "branch": np.arange(len(branches)),
        "node": max((len(branch.points) for branch in branches), default=0),
        "end": ["first", "last"],
        "parameter": list(model.parameters),
        "variable": model.names,
        "mode": len(model.names),
    }
    sheet = dataclasses.replace(Sheet.whole("branches", ARRAYS, dimensions), attributes=attributes)
    tables: dict[str, Any] = {a.name: np.full(sheet.trailing(a), a.fill, a.dtype) for a in ARRAYS}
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
            values = {"minimum": point.state, "maximum": point.state} | point.facts | vars(point)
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
            tables["eigenvalues"][number, node, : len(point.spectrum)] = point.spectrum
    turns = model.whole_turns(tables["state"])
    for name in ("state", "minimum", "maximum"):
        tables[name] -= turns
    return sheet, tables
