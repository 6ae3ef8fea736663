"""Equilibria with a negative species count only in cells whose start leads below zero."""

import dataclasses

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.options import Options
from sweep.dynamics.roots.equilibrium_set import EquilibriumSet
from sweep.dynamics.settle import settle
from sweep.flags import OPEN, Regime
from sweep.numerics.rows import every, some
from sweep.study.reduced import ReducedSystem
from sweep.systems.kinds import system_of


def without_unreal(found: EquilibriumSet, reduced: ReducedSystem, p: Floats) -> EquilibriumSet:
    if not any(species := [bool(variable.species) for variable in reduced.whole.variables]):
        return found
    unreal = some((reduced.expanded(found.state, p[found.cell]) < 0) & species) & ~found.continuum
    cells, x = np.unique(found.cell[unreal]), reduced.start(p)
    cells = cells[every(np.isfinite(x[cells])) & ~some((x[cells] < 0) & species)]
    cells = cells[_stay_above_zero(reduced, x[cells], p[cells])] if len(cells) else cells
    return found[~(unreal & np.isin(found.cell, cells))]


def _stay_above_zero(reduced: ReducedSystem, x: Floats, p: Floats) -> Flags:
    """Whether each cell comes to its fate with no species passing zero."""
    variables = tuple(
        dataclasses.replace(v, nonnegative=True) if v.species else v
        for v in reduced.whole.variables
    )
    system = system_of(dataclasses.replace(reduced.whole, variables=variables), reduced.totals)
    regime = settle(system.evolution(Options()), x, p)["regime"]
    return ~np.isin(regime, [*OPEN, Regime.COLLAPSED])
