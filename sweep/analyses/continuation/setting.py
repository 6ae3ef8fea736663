"""What continuation works with: a field, its first seeds, and a simulator."""

import dataclasses

import numpy as np

from sweep.analyses.search_box import box_of, finder_for, some_cells
from sweep.dynamics.continuation import simulated
from sweep.dynamics.continuation.simulated import Simulator
from sweep.dynamics.continuation.starts import Each, Starts, field_of
from sweep.dynamics.settling.system import Dynamics
from sweep.model.compiled import Compiled
from sweep.model.phase import with_phase
from sweep.study.grid import held_values
from sweep.study.level import Level
from sweep.study.study import Study


def setting(study: Study, level: Level, each: Each) -> tuple[Compiled, Starts, Simulator | None]:
    """The first is the model that is continued, which has a phase if it is forced."""
    options, model = study.tables.continuation, level.model
    assert options
    held, own = held_values(study.grid, options.ranges), Compiled(model)
    base = np.array([held[name] for name in model.parameters])
    ranged = tuple(map(model.parameters.index, options.ranges))
    ranges = np.array(list(options.ranges.values()))
    if model.forcing_period is None:
        finder = finder_for(level, own, study.grid, options.ranges)
        compiled, starts = own, Starts.of(own, finder, base, ranged, ranges, each)
    else:
        compiled, p = Compiled(with_phase(model)), some_cells(level, study.grid, options.ranges)
        box, x = box_of(compiled.model, study.grid, options.ranges), level.start(p)[:, level.kept]
        inside = np.where(np.isin(model.names, box.chosen), 0.5, (box.low + 0.3 * box.width)[:-1])
        sizes = simulated.typical_sizes(Dynamics.of(own), np.where(np.isnan(x), inside, x), p)
        scale = np.where(compiled.wrap > 0, compiled.wrap / 6, np.append(sizes, 0.0))
        field = field_of(compiled, box, scale, base, ranged, ranges)
        starts = Starts(None, dataclasses.replace(field, forced=True), [], [])
    if not options.cycles or (starts.field.n == 1 and not own.wrap.any()):
        return compiled, starts, None
    given = level.start(base[None])[:, level.kept]
    given = given[np.isfinite(given).all(axis=1)]
    return compiled, starts, Simulator.of(Dynamics.of(own), starts.field, given)
