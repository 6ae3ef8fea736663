"""The group ``regions``: the pieces of a parameter plane, with a phase portrait for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from kernels.table import Floats
from sweep.dynamics.continuation.field import Field
from sweep.flags import EquilibriumType, PortraitLine, Stability
from sweep.model.compiled import Compiled
from sweep.store.format import ArrayGroup, described, flag
from sweep.study.reduced import ReducedSystem
from sweep.systems.ode.continuation import portrait
from sweep.systems.ode.continuation.regions import Region
from sweep.tasks.runner import Runner

_COUNTS = {
    "equilibria": "how many equilibria it holds",
    "stable_equilibria": "how many of them have only stable eigenvalues",
    "cycles": "how many cycles it holds; -1 if they were not counted",
    "stable_cycles": "how many of them are stable",
}
ARRAYS = (
    described("parameters", "a point well inside", "region", "parameter"),
    *(described(name, meaning, "region", dtype="int32") for name, meaning in _COUNTS.items()),
    described("uniform", "other points of it hold the same", "region", dtype="bool"),
    described("unsettled", "some orbit reached none of its attractors", "region", dtype="bool"),
    described("clearance", "from the point to the edge, as a share of the ranges", "region"),
    described("outline", "its edge; NaN parts two rings", "region", "corner", "ranged"),
    described("state", "its equilibria", "region", "equilibrium", "variable"),
    flag("stability", "linear stability", Stability, "region", "equilibrium"),
    flag("type", "type of equilibrium", EquilibriumType, "region", "equilibrium"),
    described("on_switch", "a rest on a switch", "region", "equilibrium", dtype="bool"),
    described("frame", "the limits of its portrait", "region", "end", "variable"),
    flag("line_kind", "what a line of the portrait is", PortraitLine, "region", "line"),
    described("period", "period of a line that is a cycle", "region", "line"),
    described(
        "lines", "the portrait, in the order of time", "region", "line", "sample", "variable"
    ),
)
_PLAIN_ENOUGH = 0.02  # of a region's clearance


def write(
    runner: Runner, found: list[Region], compiled: Compiled, field: Field, reduced: ReducedSystem
) -> None:
    drawn, model = portrait.portraits(compiled, field, found), reduced.whole
    rows = [_row(region, *own, field, reduced) for region, own in zip(found, drawn, strict=True)]
    dimensions = {
        "region": np.arange(1, len(found) + 1),
        "parameter": list(model.parameters),
        "ranged": [model.parameters[k] for k in field.ranged],
        "variable": model.names,
        "end": ["low", "high"],
        "sample": portrait.SAMPLES,
    }
    for dimension, name in (("corner", "outline"), ("equilibrium", "state"), ("line", "lines")):
        dimensions[dimension] = max(1, *(len(row[name]) for row in rows))
    whole = ArrayGroup.whole("regions", ARRAYS, dimensions)
    runner.write(whole, padded(whole, {(k,): row for k, row in enumerate(rows)}))


def padded(group: ArrayGroup, rows: Mapping[Any, dict[str, Any]]) -> dict[str, Any]:
    """The group's arrays from what they hold at some first indices, which may be too short."""
    tables = {a.name: np.full(group.trailing(a), a.fill, a.dtype) for a in group.arrays}
    for place, row in rows.items():
        for name, values in row.items():
            tables[name][*place, *map(slice, np.shape(values))] = values
    return tables


def _row(
    region: Region, frame: Floats, lines: list[portrait.Line], field: Field, reduced: ReducedSystem
) -> dict[str, Any]:
    n, size = len(reduced.kept), len(reduced.whole.names)

    def stored(states: Floats) -> Floats:
        return reduced.expanded(states[:, :n], np.tile(region.parameters, (len(states), 1)))

    found = region.equilibria
    paths = np.reshape([stored(line[2]) for line in lines], (-1, portrait.SAMPLES, size))
    shape = region.piece.shape.simplify(_PLAIN_ENOUGH * min(region.clearance, 0.01))
    rings = [np.vstack([ring.coords, [np.nan] * 2]) for ring in shapely.get_rings(orient(shape))]
    least = [0.0 if variable.nonnegative else -np.inf for variable in reduced.whole.variables]
    counted = region.cycles is not None
    return {
        "parameters": region.parameters,
        "equilibria": len(found),
        "stable_equilibria": found.stable.sum(),
        "cycles": len(region.cycles or ()) if counted else -1,
        "stable_cycles": len(region.stable_cycles) if counted else -1,
        "uniform": region.uniform,
        "unsettled": region.unsettled,
        "clearance": region.clearance,
        "outline": field.ranges[:, 0] + np.vstack(rings) * np.ptp(field.ranges, axis=1),
        "state": stored(found.state),
        "stability": found.spectrum.stability,
        "type": found.spectrum.type,
        "on_switch": found.on.any(axis=1),
        "frame": np.maximum(np.sort(stored(frame), axis=0), least),
        "line_kind": [line[0] for line in lines],
        "period": [line[1] for line in lines],
        "lines": paths - reduced.whole.whole_turns(paths),
    }
