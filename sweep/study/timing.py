"""The times of events and the period of a forcing, checked against the model at random cells."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sweep.errors import StudyError, listed
from sweep.model.expression import Expression, evaluate
from sweep.model.fading import with_late_form
from sweep.model.model import Model
from sweep.model.periods import WHOLE, least_period
from sweep.study.grid import Grid

_PROBES = 256
PERIOD_MISMATCH = 1e-7  # of the forcing's own size: a period typed as 6.2832 is refused


def probes(
    model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]]
) -> dict[str, np.ndarray]:
    """Random states in random cells. Half of them have their parameters from the ranges."""
    random = np.random.default_rng(0)
    values = {name: np.full(_PROBES, value) for name, value in grid.fixed.items()}
    for axis in grid.axes:
        values[axis.name] = random.choice(points := axis.values(), _PROBES)
        values[axis.name][:2] = points.min(), points.max()
    for variable in model.variables:
        values[variable.name] = random.uniform(*(variable.bounds or (0.1, 1.0)), _PROBES)
    for name, span in ranges.items():
        drawn = random.uniform(*span, _PROBES)
        values[name] = np.where(np.arange(_PROBES) < _PROBES // 2, values.get(name, drawn), drawn)
    return dict.fromkeys(model.parameters, np.ones(_PROBES)) | values


def with_period(model: Model, values: Mapping[str, np.ndarray]) -> Model:
    """The model, checked, with what it becomes in the long run, and the period of that."""
    for event in (event for event in model.events if event.trigger != "when"):
        for tree in event.given:
            _times(
                model, tree, values, f"events.{event.name}.{event.trigger}", event.trigger == "at"
            )
    if "t" not in model.used:
        if model.forcing_period is not None:
            problem = "the equations do not use t, so nothing is forced. Remove it."
            raise StudyError(problem, "forcing_period")
        return model
    model = with_late_form(model, values)
    if model.forcing_period is not None:
        _check_period(model.in_the_long_run, model.forcing_period, values)
        return model
    model = dataclasses.replace(model, own_periods=True)
    if (period := least_period(model.in_the_long_run, values)) is not None:
        with suppress(StudyError):
            _check_period(model.in_the_long_run, period, values)
            return dataclasses.replace(model, forcing_period=period)
    return model


def _times(model: Model, tree: Expression, values: Any, key: str, zero: bool = False) -> Any:
    if varying := model.inputs([tree]) - set(model.parameters):
        raise StudyError(f"it uses {listed(sorted(varying))}. Use only parameters.", key)
    times = np.broadcast_to(model.evaluate(tree, values), _PROBES)
    for bad in times[~(np.isfinite(times) & (times >= 0 if zero else times > 0))][:1]:
        least = "at 0 or above" if zero else "above 0"
        raise StudyError(f"it is {bad:g} in some cell. Keep it finite and {least}.", key)
    return times


def _check_period(model: Model, tree: Expression, values: Any) -> None:
    """Compare the model one period apart, at random states, times and cells."""
    key, random = "forcing_period", np.random.default_rng(1)
    period = _times(model, tree, values, key)
    parts = {
        f"the equation for {x}": [f] for x, f in zip(model.names, model.equations, strict=True)
    }
    for event in (event for event in model.events if event.trigger != "at"):
        parts[f"the event {event.name}"] = event.trees
        count = period / model.evaluate(event.given[0], values) if event.trigger == "every" else 1.0
        if (np.abs(count - np.round(count)) > WHOLE * count).any():
            problem = f"it is no whole multiple of the period of the event {event.name}."
            raise StudyError(f"{problem} Give one that is, or remove it.", key)

    # Early times see a transient; late ones see a slow drift or a switch.
    t = period * random.random(_PROBES) * 10.0 ** random.integers(0, 4, _PROBES)
    shifts = 0.0, 1.0, 37.0, random.random(_PROBES)
    known = [model.with_definitions(values | {"t": t + k * period}) for k in shifts]
    for name, part in ((name, part) for name, trees in parts.items() for part in trees):
        now, *later, between = (np.nan_to_num(evaluate(part, at) + 0 * t) for at in known)
        allowed = PERIOD_MISMATCH * np.abs(between - now).max() + 1e-12 * np.abs(now)
        if (np.abs(np.array(later) - now) > allowed).any():
            raise StudyError(
                f"{name} does not repeat after this time. Give the exact period, "
                'such as "2*pi/omega" for cos(omega*t), or remove it if there is none.',
                key,
            )
