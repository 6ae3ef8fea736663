"""Neither a trigger's threshold nor the order of the detectors may change a decided verdict."""

import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np

import sweep
from benchmarks.families import FAMILIES, drawn
from benchmarks.measure import header, row
from sweep.analyses.system import cells_of, evolution_of
from sweep.dynamics.settle import settle
from sweep.dynamics.system import Trigger
from sweep.flags import OPEN, Regime

Results = dict[str, Any]

_EACH = 40
_FACTORS = (0.1, 10)
_SHUFFLES = 3
_CLOSE = 1e-5  # for equilibria and periods


def triggers() -> dict[str, Trigger]:
    """By the full name of each, in every module that defines or imports it."""
    return {
        f"{home}.{name}": value
        for home, module in sorted(sys.modules.items())
        if home.startswith("sweep.")
        for name, value in vars(module).items()
        if isinstance(value, Trigger)
    }


@contextmanager
def scaled(trigger: Trigger, factor: float) -> Iterator[None]:
    with ExitStack() as patches:
        for name, value in triggers().items():
            if value is trigger:
                patches.enter_context(mock.patch(name, Trigger(factor * trigger)))
        yield


def changed(usual: Results, other: Results) -> np.ndarray:
    """The cells whose decided verdict has become another, or none."""
    same = (usual["regime"] == other["regime"]) & (usual["extinct"] == other["extinct"]).all(axis=1)
    same &= np.isclose(other["period"], usual["period"], _CLOSE, 0, equal_nan=True)
    size = np.abs(usual["mean"]).max(axis=1, keepdims=True)
    moved = (np.abs(other["mean"] - usual["mean"]) > _CLOSE * size).any(axis=1)
    same &= ~(moved & (usual["regime"] == Regime.EQUILIBRIUM))
    return np.asarray(~same & ~np.isin(usual["regime"], OPEN))


@np.errstate(all="ignore")
def changes(tables: dict[str, Any], shuffles: int = _SHUFFLES) -> Counter[str]:
    """How many of a study's verdicts each variation changes."""
    study = sweep.Study({"integrate": {}} | tables)
    assert study.tables.integrate
    evolution = evolution_of(study, study.tables.integrate)
    x, p = cells_of(study, tuple(slice(0, size) for size in study.grid.shape))
    usual, counts = settle(evolution, x, p), Counter[str]()
    if np.isin(usual["regime"], OPEN).all():
        return counts
    for name, trigger in {id(t): (name, t) for name, t in triggers().items()}.values():
        for factor in _FACTORS:
            with scaled(trigger, factor):
                other = settle(evolution, x, p)
            counts[f"{'.'.join(name.split('.')[-2:])} x {factor}"] = changed(usual, other).sum()
    detectors, random = evolution.detectors, np.random.default_rng(len(str(tables)))
    orders = [random.permutation(len(detectors)) for _ in range(shuffles)]
    for order in (range(len(detectors))[::-1], *orders):
        other = settle(evolution, x, p, [detectors[k] for k in order])
        counts["the order of the detectors"] += changed(usual, other).sum()
    return counts


def _of_drawn(model: tuple[str, int]) -> Counter[str]:
    counts = changes(drawn(*model))
    for variation in +counts:
        print(*model, "changes with", variation, file=sys.stderr, flush=True)
    return counts


def main(seeds: range = range(_EACH), workers: int | None = None) -> None:
    models, total = [(family, seed) for family in FAMILIES for seed in seeds], Counter[str]()
    with ProcessPoolExecutor(workers) as pool:
        for counts in pool.map(_of_drawn, models):
            total.update(counts)
    header("variation", "models", "decided verdicts that changed")
    for variation, count in total.items():
        row(variation, len(models), count)
