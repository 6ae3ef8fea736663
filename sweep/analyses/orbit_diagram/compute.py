"""[orbit_diagram]: go on from where [integrate] stopped, and keep the state at each event."""

import functools
from typing import Any

import numpy as np

from kernels.observers import events
from sweep.analyses.carrying import carried, steps_along
from sweep.analyses.system import cells_of, counters_of, evolution_of
from sweep.dynamics.settle import settle
from sweep.flags import Regime
from sweep.numerics.rows import some
from sweep.store.chunks import read_region
from sweep.store.format import ArrayGroup, Chunking, described
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.systems.kinds import AnyEvolution
from sweep.systems.ode.series import at_events
from sweep.tasks.runner import Runner

_STATE = described("state", "the state at each event; an equilibrium has one", "event", "variable")
_STORED = ("regime", "final", "minimum", "maximum", "mean", "time", "step")
_MOVING = (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC, Regime.UNDECIDED)


def _event(study: Study) -> tuple[int, str]:
    """What counts as an event, and the variable that it concerns."""
    options = study.tables.orbit_diagram
    assert options
    plain = min(study.model.variables, key=lambda variable: variable.wrap is not None).name
    kind = events.MAXIMUM if options.crossing is None else events.CROSSING
    return events.STROBE if options.strobe else kind, options.variable or plain


def _carried_along(study: Study) -> int:
    return next(k for k, axis in enumerate(study.grid.axes) if axis.size > 1 and not axis.initial)


def array_group(study: Study) -> ArrayGroup:
    assert study.tables.orbit_diagram
    grid, names, points = study.grid, study.model.names, study.tables.orbit_diagram.points
    most = max(2**20 // (points * len(names)), 1)
    (kind, variable), dimensions = _event(study), {"event": points, "variable": names}
    attributes = {"event": ("maximum", "crossing", "strobe")[kind], "of_variable": variable}
    chunking = Chunking.of(grid.shape, min(256, most), most)
    if study.tables.orbit_diagram.carry:
        most = max(most, grid.shape[_carried_along(study)])
        chunking = Chunking.of(grid.shape, most, most, [_carried_along(study)])
    return ArrayGroup(
        "orbit_diagram", "orbit_diagram", grid, chunking, (_STATE,), dimensions, attributes
    )


def size(study: Study) -> int:
    return array_group(study).bytes


def run(study: Study, runner: Runner) -> None:
    assert study.tables.integrate
    evolution = evolution_of(study, study.tables.integrate, dense=True)
    compute = functools.partial(_record, study, evolution, runner.location)
    runner.fill("Orbit diagram", array_group(study), compute)


def _record(study: Study, evolution: AnyEvolution, location: str, region: Region) -> dict[str, Any]:
    options, model, (x, p) = study.tables.orbit_diagram, study.model, cells_of(study, region)
    assert options
    assert study.tables.integrate
    if options.carry:
        path = steps_along(region, _carried_along(study))
        stored, cell = carried(study, evolution, region, path), path.ravel()
    else:
        stored, cell = read_region(location, _STORED, region), np.arange(len(x))
        stored = counters_of(study, study.tables.integrate).removed(stored)
    state = np.full((len(x), options.points, len(model.names)), np.nan)
    resting, moving = stored["regime"] == Regime.EQUILIBRIUM, np.isin(stored["regime"], _MOVING)
    state[cell[resting], 0] = stored["mean"][resting]

    cell, stored = cell[moving], {name: values[moving] for name, values in stored.items()}
    x, p, batch = x[cell], p[cell], evolution.resume(stored, p[cell])
    # The store cannot hold a population that stopped in a dip below the range of floats.
    sunk = some(batch.relative & (stored["final"] == 0) & (stored["maximum"] != stored["minimum"]))
    sunk |= batch.flow.complements is not None  # nor a variable that stopped just short of an end
    if sunk.any() and not options.carry:
        batch.table[sunk] = evolution.resume(settle(evolution, x[sunk], p[sunk]), p[sunk]).table
    kind, variable = _event(study)
    level = (options.crossing or 0.0) + options.strobe * evolution.steady.forcing_period(p)
    state[cell] = at_events(batch.whole, kind, model.names.index(variable), level, options.points)
    return {"state": state - model.whole_turns(state)}
