"""[orbit_diagram]: go on from where [integrate] stopped, and keep the state at each event."""

import functools
from typing import Any

import numpy as np

from kernels import table
from kernels.observers import events
from sweep.analyses.carrying import carried, steps_along
from sweep.analyses.system import dynamics_of
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.settle import settle
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.numerics.rows import some
from sweep.store.chunks import read_region
from sweep.store.format import ArrayGroup, Chunking, described
from sweep.study.grid import Region
from sweep.study.study import Study
from sweep.tasks.runner import Runner

_STEPS_PER_EVENT = 20_000  # at most
_STORED = ("regime", "final", "minimum", "maximum", "mean", "time", "step")
_MOVING = (Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC, Regime.UNDECIDED)


def _event(study: Study) -> tuple[int, str]:
    """What counts as an event, and the variable that it concerns."""
    options = study.tables.orbit_diagram
    assert options
    plain = min(study.model.variables, key=lambda variable: variable.wrap is not None).name
    kind = (
        events.STROBE
        if options.strobe
        else events.MAXIMUM
        if options.crossing is None
        else events.CROSSING
    )
    return kind, options.variable or plain


def _carried_along(study: Study) -> int:
    return next(k for k, axis in enumerate(study.grid.axes) if axis.size > 1 and not axis.initial)


def _carried(study: Study, dynamics: Dynamics, region: Region) -> dict[str, Any]:
    """As [integrate] would store them, had each cell begun where the one before it ended."""
    assert study.tables.integrate
    path = steps_along(region, _carried_along(study))
    steps = list(carried(study, dynamics, study.tables.integrate.stepping(), region, path))
    order = np.argsort(path.ravel())
    return {name: np.concatenate([found[name] for found in steps])[order] for name in steps[0]}


def array_group(study: Study) -> ArrayGroup:
    assert study.tables.orbit_diagram
    grid, names, points = study.grid, study.model.names, study.tables.orbit_diagram.points
    most = max(2**20 // (points * len(names)), 1)
    array = described(
        "state", "the state at each event; an equilibrium has one", "event", "variable"
    )
    kind, variable = _event(study)
    attributes = {"event": ("maximum", "crossing", "strobe")[kind], "of_variable": variable}
    chunking = Chunking.of(grid.shape, min(256, most), most)
    if study.tables.orbit_diagram.carry:
        most = max(most, grid.shape[_carried_along(study)])
        chunking = Chunking.of(grid.shape, most, most, [_carried_along(study)])
    return ArrayGroup(
        "orbit_diagram",
        "orbit_diagram",
        grid,
        chunking,
        (array,),
        {"event": points, "variable": names},
        attributes,
    )


def size(study: Study) -> int:
    return array_group(study).bytes


def run(study: Study, runner: Runner) -> None:
    compute = functools.partial(_record, study, dynamics_of(study), runner.location)
    runner.fill("Orbit diagram", array_group(study), compute)


def _record(study: Study, dynamics: Dynamics, location: str, region: Region) -> dict[str, Any]:
    options, integrate = study.tables.orbit_diagram, study.tables.integrate
    assert options
    assert integrate
    stepping = integrate.stepping()
    stored = (
        _carried(study, dynamics, region)
        if options.carry
        else read_region(location, _STORED, region)
    )
    state = np.full((len(stored["regime"]), options.points, dynamics.n), np.nan)
    resting, moving = stored["regime"] == Regime.EQUILIBRIUM, np.isin(stored["regime"], _MOVING)
    state[resting, 0] = stored["mean"][resting]
    if not moving.any():
        return {"state": state}

    p = study.grid.cells(study.model.parameters, region)[moving]
    stored = {name: values[moving] for name, values in stored.items()}
    cohort = Cohort.resumed(dynamics, stepping, stored, p)
    # The store cannot hold a population that stopped in a dip below the range of floats.
    sunk = some(cohort.relative & (stored["final"] == 0) & (stored["maximum"] != stored["minimum"]))
    if sunk.any() and not options.carry:
        x = study.grid.cells(study.model.names, region)[moving][sunk]
        again = settle(Cohort.starting(dynamics, stepping, x, p[sunk]))
        cohort.lines[sunk] = Cohort.resumed(dynamics, stepping, again, p[sunk]).lines
    lines, (kind, variable) = cohort.lines, _event(study)
    lines[:, table.STOP] = cohort.t + (stepping.t_end or thresholds.FOR_EVER)
    level = np.full(len(p), options.crossing or 0.0)
    if options.strobe:
        values = dict(zip(study.model.parameters, p.T, strict=True))
        level += study.model.evaluate(study.model.forcing_period or 0.0, values)
    # Twice as many as are kept: over the first half, a cycle's last distance dies away.
    filled, seen = (
        np.zeros(len(p), np.intp),
        np.full((len(p), 2 * options.points, dynamics.n), np.nan),
    )
    last = np.full((len(p) * dynamics.stepper.switched, dynamics.n + 1), np.nan)
    names, steps, spent = study.model.names, thresholds.FIRST_ROUND, 0
    while len(cohort) and spent < 2 * options.points * _STEPS_PER_EVENT:
        index, cohort.lines[:, table.BUDGET] = cohort.index, steps
        watched = events.Events(kind, names.index(variable), index, level, filled, seen, last)
        dynamics.stepper.record_events(cohort.lines, watched)
        cohort = cohort[cohort.status == table.Status.SPENT]
        cohort.choose_methods(np.full(len(cohort), float(steps)))
        spent, steps = spent + steps, spent + steps
    latest = np.maximum(filled - options.points, 0)[:, None] + np.arange(options.points)
    state[moving] = np.take_along_axis(seen, latest[:, :, None], axis=1)
    return {"state": state - dynamics.model.whole_turns(state)}
