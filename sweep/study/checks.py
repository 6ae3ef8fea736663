"""Whether the model and the grid give each analysis what it needs."""

from collections.abc import Mapping

import numpy as np

from sweep import limits
from sweep.errors import StudyError, did_you_mean, listed, located
from sweep.model.expression import Expression
from sweep.model.model import Model, check_size
from sweep.model.parser import parse
from sweep.study.grid import Axis, Grid, middle
from sweep.study.schema import (
    ANALYSES,
    Basins,
    Figures,
    Hysteresis,
    Lyapunov,
    OrbitDiagram,
    StudyFile,
)

_PROBES = 256
_PERIOD_MISMATCH = 1e-7  # of the forcing's own size: a period typed as 6.2832 is refused


def check(tables: StudyFile, model: Model, grid: Grid) -> None:
    if tables.integrate or tables.trajectories or tables.hysteresis:
        _check_starts(model.names, grid)
    if (
        tables.integrate
        and tables.integrate.spectrum
        and len(model.names) > limits.SPECTRUM_VARIABLES
    ):
        problem = f"it is limited to {limits.SPECTRUM_VARIABLES} variables. Leave it out."
        raise StudyError(problem, "integrate.spectrum")
    if tables.basins:
        _check_basins(tables.basins, model, grid)
    if tables.orbit_diagram:
        _check_orbit_diagram(tables.orbit_diagram, model)
    if tables.hysteresis:
        carried_along(tables.hysteresis, grid)
    for name in ("equilibria", "lyapunov", "continuation"):
        if getattr(tables, name) and "t" in model.used:
            problem = "the equations use t, so they have no equilibria in the usual sense."
            raise StudyError(f"{problem} Remove this table, or the forcing.", name)
    if tables.continuation:
        _check_ranges(tables, model, grid)
    if tables.lyapunov:
        lyapunov_function(tables.lyapunov, model)
    if model.forcing_period is not None:
        _check_forcing(model, grid)
    _check_figures(tables.figures, grid)


def starred(model: Model) -> list[str]:
    """The names by which a Lyapunov function refers to the equilibrium."""
    return [f"{name}_star" for name in model.names]


def lyapunov_function(options: Lyapunov, model: Model) -> Expression:
    with located("lyapunov.function"):
        for name in set(starred(model)) & {*model.parameters, *model.names, *model.definitions}:
            raise StudyError(f"{name} means the equilibrium here. Rename the model's own {name}.")
        tree = parse(
            options.function, [*model.names, *starred(model), *model.parameters, *model.definitions]
        )
        if not model.inputs([tree]) & set(model.names):
            raise StudyError("it uses no state variable. Write V in terms of them.")
        check_size(model.definitions, {"function": tree})
    return tree


def carried_along(options: Hysteresis, grid: Grid) -> Axis:
    """The axis of a sweep up and down."""
    axes = {axis.name: axis for axis in grid.of_parameters.axes if axis.size > 1}
    if not axes:
        raise StudyError("no parameter is swept. Add one to [sweep].", "hysteresis")
    if options.parameter and options.parameter not in axes:
        problem = (
            f"'{options.parameter}' is no swept parameter. {did_you_mean(options.parameter, axes)}"
        )
        raise StudyError(problem, "hysteresis.parameter")
    return axes[options.parameter or next(iter(axes))]


def held_values(grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """The value of each parameter while another varies: its own, or else a middle one."""
    middles = {axis.name: middle(axis.values()) for axis in grid.axes}
    held = middles | dict(grid.fixed)
    for name, (low, high) in ranges.items():
        if not low <= held.get(name, np.nan) <= high:
            held[name] = (low + high) / 2
    return held


def _check_ranges(tables: StudyFile, model: Model, grid: Grid) -> None:
    assert tables.continuation
    others = [name for name in ANALYSES if name != "continuation" and getattr(tables, name)]
    for name in tables.continuation.ranges:
        if name in model.names:
            problem = (
                f"'{name}' is a state variable. Give a parameter's range; its own goes in bounds."
            )
            raise StudyError(problem, f"continuation.ranges.{name}")
        if others and name not in grid.fixed and name not in grid.dimensions:
            raise StudyError(
                f"it is missing. [{others[0]}] needs a value for it.", f"parameters.{name}"
            )


def _check_orbit_diagram(options: OrbitDiagram, model: Model) -> None:
    if options.variable and options.variable not in model.names:
        problem = (
            f"'{options.variable}' has no equation. {did_you_mean(options.variable, model.names)}"
        )
        raise StudyError(problem, "orbit_diagram.variable")
    if options.strobe and model.forcing_period is None:
        raise StudyError(
            "it needs a forcing_period. Give one, or leave it out.", "orbit_diagram.strobe"
        )


def _check_basins(options: Basins, model: Model, grid: Grid) -> None:
    if "t" in model.used and model.forcing_period is None:
        problem = "the equations use t, and attractors need the forcing to repeat."
        raise StudyError(f"{problem} Give forcing_period at the top of the study.", "basins")
    if options.samples is None and any(axis.initial for axis in grid.axes):
        _check_starts(model.names, grid)
        return
    if not any(variable.bounds for variable in model.variables):
        first = model.names[0]
        raise StudyError(
            "there are no starts to try. Give bounds under [variables], as in "
            f"{first} = {{ bounds = [0, 1] }}, or sweep initial values under [sweep].",
            "basins",
        )
    for variable in model.variables:
        if not (variable.bounds or variable.turn or variable.name in grid.fixed):
            problem = (
                f"{variable.name} has no starts. Give it bounds, or one value under [initial]."
            )
            raise StudyError(problem, f"variables.{variable.name}.bounds")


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


def _check_starts(names: list[str], grid: Grid) -> None:
    given = {*grid.fixed, *(axis.name for axis in grid.axes)}
    for name in names:
        if name not in given:
            problem = f"it is missing. Give {name} a start under [initial], or sweep it."
            raise StudyError(problem, f"initial.{name}")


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
