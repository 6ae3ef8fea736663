"""Whether the tables of a study fit its model and its grid."""

import numpy as np

from sweep.errors import StudyError, did_you_mean, listed
from sweep.model.model import Model
from sweep.study.grid import Grid
from sweep.study.schema import Figures, StudyFile

_PROBES = 256
_PERIOD_MISMATCH = 1e-7  # of the forcing's own size: a period typed as 6.2832 is refused


def check(tables: StudyFile, model: Model, grid: Grid) -> None:
    asked = tables.analyses()
    for name, analysis in asked.items():
        analysis.check(model, grid, [other for other in asked if other != name])
    if model.forcing_period is not None:
        _check_forcing(model, grid)
    _check_figures(tables.figures, grid)


def _check_figures(figures: Figures, grid: Grid) -> None:
    sizes = {axis.name: axis.size for axis in grid.axes}
    for option in ("slice", "ticks"):
        for name in getattr(figures, option):
            if name not in sizes:
                problem = f"'{name}' is not swept. {did_you_mean(name, sizes)}"
                raise StudyError(problem, f"figures.{option}.{name}")
    for name, words in figures.ticks.items():
        if len(words) != sizes[name]:
            problem = f"it has {len(words)} words for {sizes[name]} values. Give one for each."
            raise StudyError(problem, f"figures.ticks.{name}")


def _check_forcing(model: Model, grid: Grid) -> None:
    """Compare the field one period apart, at random states, times and cells."""
    key = "forcing_period"
    assert model.forcing_period is not None
    if varying := model.inputs([model.forcing_period]) - set(model.parameters):
        raise StudyError(f"it uses {listed(sorted(varying))}. Use only parameters.", key)
    if "t" not in model.used:
        raise StudyError("the equations do not use t, so nothing is forced. Remove it.", key)

    random = np.random.default_rng(0)
    values = {name: np.full(_PROBES, value) for name, value in grid.fixed.items()}
    for axis in grid.axes:
        values[axis.name] = random.choice(axis.values(), _PROBES)
        values[axis.name][:2] = axis.values().min(), axis.values().max()
    for variable in model.variables:
        values[variable.name] = random.uniform(*(variable.bounds or (0.1, 1.0)), _PROBES)
    period = np.broadcast_to(model.evaluate(model.forcing_period, values), _PROBES)
    for bad in period[~(np.isfinite(period) & (period > 0))][:1]:
        raise StudyError(f"it is {bad:g} in some cell. Keep it finite and above 0.", key)

    # Early times see a transient; late ones see a slow drift or a switch.
    t = period * random.random(_PROBES) * 10.0 ** random.integers(0, 4, _PROBES)
    shifts = 0.0, 1.0, 37.0, random.random(_PROBES)
    for name, rate in zip(model.names, model.equations, strict=True):
        now, *later, between = (
            np.nan_to_num(model.evaluate(rate, values | {"t": t + k * period}) + 0 * t)
            for k in shifts
        )
        allowed = _PERIOD_MISMATCH * np.abs(between - now).max() + 1e-12 * np.abs(now)
        if (np.abs(np.array(later) - now) > allowed).any():
            raise StudyError(
                f"the equation for {name} does not repeat after this time. Give the exact period, "
                'such as "2*pi/omega" for cos(omega*t), or remove it if there is none.',
                key,
            )
