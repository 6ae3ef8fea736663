"""Equilibria with a negative species count only in cells whose start leads below zero."""

import dataclasses

import numpy as np

from kernels.table import Flags, Floats
from sweep.analyses.integrate.options import Integrate
from sweep.analyses.system import dynamics_on
from sweep.dynamics.roots.census import Equilibria
from sweep.dynamics.roots.stability import Spectrum
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.settle import settle
from sweep.flags import OPEN, Regime
from sweep.numerics.rows import every, some
from sweep.study.level import Level


def without_unreal(result: Equilibria, level: Level, p: Floats) -> Equilibria:
    found, species = result.found, [bool(v.species) for v in level.whole.variables]
    if not any(species):
        return result
    unreal = some((level.expanded(found.state, p[found.cell]) < 0) & species) & ~result.continuum
    cells, x = np.unique(found.cell[unreal]), level.start(p)
    cells = cells[every(np.isfinite(x[cells])) & ~some((x[cells] < 0) & species)]
    if not len(cells):
        return result
    keep = ~(unreal & np.isin(found.cell, cells[_stay_above_zero(level, x[cells], p[cells])]))
    spectrum = Spectrum(*(part[keep] for part in vars(result.spectrum).values()))
    return Equilibria(found[keep], spectrum, result.continuum[keep], result.incomplete)


def _stay_above_zero(level: Level, x: Floats, p: Floats) -> Flags:
    """Whether each cell comes to its fate with no species passing zero."""
    variables = tuple(
        dataclasses.replace(v, nonnegative=True) if v.species else v for v in level.whole.variables
    )
    held = dataclasses.replace(level, whole=dataclasses.replace(level.whole, variables=variables))
    table = Integrate()
    regime = settle(Cohort.starting(dynamics_on(held, table), table.stepping(), x, p))["regime"]
    return ~np.isin(regime, [*OPEN, Regime.COLLAPSED])
