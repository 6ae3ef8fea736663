"""What continuation works with: a field, its first seeds, and a simulator."""

import dataclasses

import numpy as np

from sweep.analyses.search_box import box_of, finder_for, some_cells
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.starts import Each, Starts
from sweep.model.phase import with_phase
from sweep.study.grid import held_values
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study
from sweep.systems.kinds import AnySystem, system_of
from sweep.systems.ode.continuation.simulated import OPTIONS, Simulator, typical_sizes


def setting(
    study: Study, reduced: ReducedSystem, each: Each
) -> tuple[AnySystem, Starts, Simulator | None]:
    """The first is the system that is continued, which has a phase if it is forced."""
    options, model = study.tables.continuation, reduced.model
    assert options
    model = dataclasses.replace(model, own_periods=False)  # a branch has one phase throughout
    held, own = held_values(study.grid, options.ranges), system_of(model)
    base = np.array([held[name] for name in model.parameters])
    ranged = tuple(map(model.parameters.index, options.ranges))
    line = base, ranged, np.array(list(options.ranges.values()))
    if model.forcing_period is None:
        system, box = own, finder_for(reduced, own, study.grid, options.ranges).box
        field = Field(own.steady, own.derivatives(ranged), *line, box.width, box)
        starts = Starts.of(field.with_switches(), each)
    else:
        system, p = system_of(with_phase(model)), some_cells(reduced, study.grid, options.ranges)
        steady, x = system.steady, reduced.start(p)[:, reduced.kept]
        box = box_of(steady.model, study.grid, options.ranges)
        x = np.where(
            np.isnan(x), np.where(box.loose, box.anchor + 0.5, box.low + 0.3 * box.width)[:-1], x
        )
        sizes = typical_sizes(own.integration(OPTIONS, dense=True), x, p)
        scale = np.where(steady.wrap > 0, steady.wrap / 6, np.append(sizes, 0.0))
        field = Field(steady, system.derivatives(ranged), *line, scale, box, forced=True)
        starts = Starts(None, field.with_switches(), [], [])
    if not options.cycles or (starts.field.n == 1 and not own.steady.wrap.any()):
        return system, starts, None
    given = reduced.start(base[None])[:, reduced.kept]
    given = given[np.isfinite(given).all(axis=1)]
    return system, starts, Simulator.of(own.integration(OPTIONS, dense=True), starts.field, given)
