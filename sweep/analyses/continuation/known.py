"""What the other analyses of a run have stored along the first range: the diagram must hold it."""

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.flags import Regime
from sweep.store.chunks import read_region
from sweep.study.grid import Grid
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study

_MOST_CELLS = 4096
_MOST_CYCLES = 256


def equilibria(study: Study, field: Field, location: str) -> tuple[Floats, Floats]:
    """Their states, and their parameters."""
    n = len(study.model.names)
    states, cells = [np.zeros((0, n))], [np.zeros((0, len(field.parameters)))]
    for table, grid, name in (
        (study.tables.equilibria, study.grid.of_parameters, "equilibria/state"),
        (study.tables.integrate, study.grid, "mean"),
    ):
        if table is not None:
            p, (x,) = _along(study, grid, field, location, name)
            states.append(x.reshape(-1, n))
            cells.append(np.repeat(p, np.prod(x.shape[1:]) // n, axis=0))
    x, p = np.vstack(states), np.vstack(cells)
    chosen = np.isfinite(x).all(axis=1)
    return x[chosen], p[chosen]


def cycles(study: Study, reduced: ReducedSystem, field: Field, location: str) -> list[Point]:
    """Those of [integrate], with as much as tells one from another."""
    if study.tables.integrate is None:
        return []
    names = "regime", "period", "final", "maximum"
    p, (regime, period, *states) = _along(study, study.grid, field, location, *names)
    phase = (0, 0), (0, field.n - len(reduced.kept))
    final, top = (np.pad(x[:, reduced.kept], phase) for x in states)
    chosen = np.flatnonzero(regime == Regime.PERIODIC)
    chosen = chosen[:: len(chosen) // _MOST_CYCLES + 1]
    return [Point.bare(final[k], p[k], period=period[k], maximum=top[k]) for k in chosen]


def _along(
    study: Study, grid: Grid, field: Field, location: str, *names: str
) -> tuple[Floats, list[np.ndarray]]:
    """The parameters of the cells nearest to the line, moved onto it; and these arrays there."""
    held = dict(zip(study.model.parameters, field.parameters, strict=True))
    along, region = study.model.parameters[field.ranged[0]], []
    for axis in grid.axes:
        free = axis.initial or axis.name == along
        nearest = 0 if free else int(np.abs(axis.values() - held[axis.name]).argmin())
        step = -(-axis.size // int(_MOST_CELLS ** (1 / len(grid.axes))))
        region.append(slice(0, axis.size, step) if free else slice(nearest, nearest + 1))
    values = grid.cells([along], tuple(region))[:, 0]
    p = np.tile(field.parameters, (len(values), 1))
    p[:, field.ranged[0]] = values
    share = field.shares(p)[:, 0]
    inside = (share >= 0) & (share <= 1)
    kept, found = (
        np.isin(study.whole.names, study.model.names),
        read_region(location, names, tuple(region)),
    )
    return p[inside], [x[inside][..., kept] if x.ndim > 1 else x[inside] for x in found.values()]
