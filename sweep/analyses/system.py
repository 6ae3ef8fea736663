"""A study's model, ready to be integrated."""

from dataclasses import replace

from sweep.dynamics.settling.system import Dynamics
from sweep.model.compiled import Compiled
from sweep.study.analysis import Stepping
from sweep.study.level import Level
from sweep.study.study import Study, level_of


def dynamics_of(study: Study, table: Stepping | None = None) -> Dynamics:
    """With the method that ``table`` asks for, or else RK4."""
    return dynamics_on(level_of(study), table)


def dynamics_on(level: Level, table: Stepping | None) -> Dynamics:
    totals = level.totals
    compiled = Compiled(totals.held_on_simplices(level.whole), list(totals.terms.values()))
    return replace(Dynamics.of(compiled, table.stepping() if table else None), totals=totals)
