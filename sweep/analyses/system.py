"""A study's model, ready to be integrated."""

from dataclasses import replace

from sweep.dynamics.settling.system import Dynamics
from sweep.model.compiled import Compiled
from sweep.study.analysis import Stepping
from sweep.study.study import Study, level_of


def dynamics_of(study: Study, table: Stepping | None = None) -> Dynamics:
    """With the method that ``table`` asks for, or else RK4."""
    totals = level_of(study).totals
    compiled = Compiled(totals.held_on_simplices(study.model), totals.everywhere)
    return replace(Dynamics.of(compiled, table.stepping() if table else None), totals=totals)
