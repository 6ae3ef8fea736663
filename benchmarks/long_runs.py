"""Whether a long run of roadrunner bears out a verdict on an SBML file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kernels.table import Floats
from sweep.flags import Regime

_DECADES = 7  # past the verdict, which may come far ahead of the arrival
_AT_REST = 1e-3  # of a variable's largest value
_ON_CYCLE = 0.02  # of its range
_STRANGE = 0.3
_GROWN = 1e6
_POINTS = 4001
_TOLERANCES = ((1e-9, 1e-18), (1e-8, 1e-12), (1e-6, 1e-9))  # relative and absolute


def roadrunner_of(path: Path, names: list[str]) -> tuple[Any, list[str]]:
    """It, and what it calls these variables of the file. It may raise a RuntimeError."""
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(str(path))
    species = {*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()}
    dilute = [x in species and not runner.getHasOnlySubstanceUnits(x) for x in names]
    return runner, [f"[{x}]" if inside else x for x, inside in zip(names, dilute, strict=True)]


def doubt(path: Path, names: list[str], cell: Mapping[str, Any]) -> str | None:
    """How its longest run differs, or nothing if it agrees. None if it cannot get that far.

    ``cell`` has the results for these ``names``, with a ``growth_rate`` for each.
    """
    try:
        runner, chosen = roadrunner_of(path, names)
    except RuntimeError:
        return None
    # It cannot follow a population through a dip below its absolute tolerance.
    dips = ((cell["minimum"] == 0) & (cell["maximum"] > 0)).any()
    found = None
    for tolerances in _TOLERANCES:
        runner.resetAll()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerances
        runner.integrator.maximum_num_steps = 10**5
        misses, reached = [], 0.0
        for reached, miss in _misses(runner, chosen, cell, tolerances[1]):
            misses.append(miss)
            if np.max(misses[-2:]) <= 1 and len(misses) > 1 and reached >= cell["time"]:
                return ""
        # It cannot follow a blow-up, nor a rest for 1e20 of its time scales.
        if misses and misses[-1].max() <= 1:
            return ""
        if reached >= cell["time"] and not found and not dips:
            found = f"{names[misses[-1].argmax()]} misses {misses[-1].max():.2g}-fold"
    return found


def _misses(
    runner: Any, chosen: list[str], cell: Mapping[str, Any], absolute: float
) -> Iterator[tuple[float, Floats]]:
    """At ever later times, how far each variable is from the verdict, in units of what may pass."""
    regime, time, period = cell["regime"], cell["time"], cell["period"]
    start = np.array([runner[name] for name in chosen])
    size, now, before = np.abs(start), 0.0, start
    for end in time * 10.0 ** np.arange(-20 if regime != Regime.PERIODIC else 0, _DECADES, 0.5):
        try:
            if regime == Regime.PERIODIC:
                runner.simulate(now, end, 101)
            lap = (end, end + period) if regime == Regime.PERIODIC else (now, end)
            states = np.array(runner.simulate(*lap, 11 if np.isnan(period) else _POINTS, chosen))
            if regime in (Regime.CHAOTIC, Regime.QUASIPERIODIC):
                states = np.array(runner.simulate(end, (lap := (end, 2 * end))[1], 10**5, chosen))
        except RuntimeError:
            return
        size = np.maximum(size, np.abs(states).max(axis=0))
        floor, last = _AT_REST * size + 1e3 * absolute, states[-1]
        if regime == Regime.DIVERGED:
            grown = np.abs(last) / (_GROWN * np.where(start, np.abs(start), 1.0))
            miss = np.where(cell["escaped"], 1 / grown[cell["escaped"]].max(initial=0), 0.0)
        elif regime == Regime.COLLAPSED:
            miss = np.where(cell["extinct"], states.min(axis=0) / floor, 0.0)
        else:
            share = _ON_CYCLE if regime == Regime.PERIODIC else _STRANGE
            shown = states[-1:] if regime == Regime.EQUILIBRIUM else states
            gaps = [shown.min(axis=0) - cell["minimum"], shown.max(axis=0) - cell["maximum"]]
            gaps += [last - states[0]] * int(regime == Regime.PERIODIC)
            miss = np.abs(gaps).max(axis=0) / (share * (cell["maximum"] - cell["minimum"]) + floor)
            rate = (last - before) / (lap[1] - now) / cell["growth_rate"]
            miss = np.where(np.isfinite(rate) & (rate != 0), np.abs(rate - 1) / _ON_CYCLE, miss)
            miss[np.isnan(miss) & np.isfinite(last)] = 0.0  # a counter without either
        now, before = lap[1], last
        yield end, np.nan_to_num(miss, nan=np.inf)
