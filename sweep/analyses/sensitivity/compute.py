"""[sensitivity]: the group ``samples`` with each run, and ``sensitivity`` with what they show."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernels.cancel import checkpoint
from sweep.analyses.sensitivity.runs import Runs
from sweep.analyses.system import sample_axis
from sweep.errors import listed
from sweep.flags import OPEN, Reason, Regime
from sweep.numerics import sensitivity
from sweep.store.chunks import read_region
from sweep.store.format import ArrayGroup, Chunking, described, flag
from sweep.study.grid import Grid
from sweep.study.study import Study
from sweep.tasks.runner import Runner

DRIVERS = ("laps", "values")
_SAMPLES = (
    described("parameters", "the two points of the sample", "pair", "parameter"),
    described("values", "at both points, then with each parameter exchanged", "run", "quantity"),
    flag("regime", "long-term behaviour", Regime, "run"),
    flag("reason", "why the run is undecided or failed", Reason, "run"),
    described("extinct", "tends to zero for good", "run", "variable", dtype="bool"),
)
_MEASURES = {
    "first_order": "the share of the variance that the parameter explains alone",
    "total": "the share in which it has a part",
    "prcc": "partial rank correlation",
}
_ENDS = {"": "", "_low": ": low end of the 95% interval", "_high": ": high end of the 95% interval"}
ARRAYS = (
    *(
        described(name + end, meaning + words, "quantity", "parameter")
        for name, meaning in _MEASURES.items()
        for end, words in _ENDS.items()
    ),
    described(
        "elasticity", "d log quantity / d log parameter at the base", "quantity", "parameter"
    ),
    described("base", "the base point", "parameter"),
    described("at_base", "the value at the base point", "quantity"),
    described("mean", "the mean over the ranges, where there is a value", "quantity"),
    described("deviation", "its standard deviation", "quantity"),
    described("missing", "the share of the runs without a value", "quantity"),
    *(
        described(f"probability{end}", f"the share of the ranges{words}", "outcome")
        for end, words in _ENDS.items()
    ),
    flag("regime", "the outcome's regime", Regime, "outcome"),
    described("extinct", "who dies out in it", "outcome", "variable", dtype="bool"),
    described("profile", "its share in each twentieth of a range", "parameter", "bin", "outcome"),
)
_BINS = 20
_RANKED = 2**16  # samples, times ten parameters: more would narrow no interval that matters
_CONSTANT = 10  # tolerances: a quantity that varies by less does not vary


def _samples(study: Study) -> ArrayGroup:
    options, model, equilibria = study.tables.sensitivity, study.whole, study.tables.equilibria
    assert options
    grid, runs = Grid((sample_axis(options.samples),), {}), len(options.ranges) + 2
    dimensions = {
        "pair": 2,
        "run": runs,
        "parameter": list(options.ranges),
        "quantity": options.chosen(model, bool(equilibria and equilibria.infected)),
        "variable": model.names,
    }
    most = max(min(16384, 2**21 // len(model.names) ** 2) // runs, 1)
    chunking = Chunking.of(grid.shape, min(max(1024 // runs, 1), most), most)
    return ArrayGroup("samples", "samples", grid, chunking, _SAMPLES, dimensions)


def size(study: Study) -> int:
    return _samples(study).bytes


def run(study: Study, runner: Runner) -> None:
    if runner.finished("Sensitivity", "samples", "sensitivity"):
        return
    runs, samples = Runs.of(study), _samples(study)
    runner.fill("Sampling", samples, runs.chunk)
    [(at_base, elasticity)] = runner.gather("Elasticities", runs.elasticities, [None])
    stored = _Stored(runner.location, dataclasses.replace(samples, axes=runner.axes))
    tables = {"base": runs.point, "at_base": at_base, "elasticity": elasticity}
    tables |= _measures(stored, runs) | _outcomes(stored, runs)
    dimensions = {name: samples.dimensions[name] for name in ("parameter", "quantity", "variable")}
    dimensions |= {"outcome": tables["outcome"], "bin": _BINS}
    runner.write(ArrayGroup.whole("sensitivity", ARRAYS, dimensions), tables)


@dataclasses.dataclass(frozen=True)
class _Stored:
    location: str
    array_group: ArrayGroup

    def chunks(self, *names: str) -> Iterator[list[Any]]:
        """One at a time, so that memory does not grow with the sample."""
        paths = {array.name: self.array_group.path_of(array) for array in self.array_group.arrays}
        for index in range(len(self.array_group.chunking)):
            checkpoint()
            region = self.array_group.chunking.region(index)
            yield list(read_region(self.location, map(paths.__getitem__, names), region).values())


def _measures(stored: _Stored, runs: Runs) -> dict[str, Any]:
    count, quantities = len(runs.options.ranges), len(runs.quantities)
    # Sums of squares keep their digits about the first chunk's mean.
    first = next(stored.chunks("values"))[0]
    centre = np.nan_to_num(np.nansum(first, axis=(0, 1)) / np.isfinite(first).sum(axis=(0, 1)))
    sums, moments = sensitivity.SobolSums(centre, count), np.zeros((3, quantities))
    room, kept, known = _RANKED * 10 // max(count + quantities, 10), [], np.zeros(quantities)
    for values, points in stored.chunks("values", "parameters"):
        sums.add(values)
        known += np.isfinite(values).sum(axis=(0, 1))
        apart = values[:, :2] - centre
        moments += [np.nansum(apart**power + 0 * apart, axis=(0, 1)) for power in range(3)]
        if room > 0:
            kept.append(np.concatenate([points, values[:, :2]], axis=2)[:room])
            room -= len(values)
    shift = moments[1] / moments[0]
    mean, deviation = centre + shift, np.sqrt(np.maximum(moments[2] / moments[0] - shift**2, 0.0))
    missing = 1 - known / (runs.options.samples * (count + 2))
    constant = ~(deviation > _CONSTANT * runs.options.tolerance * np.abs(mean))

    table = np.concatenate(kept).reshape(-1, count + quantities)
    ranked = [
        sensitivity.partial_rank_correlations(table[:, :count], column)
        for column in table[:, count:].T
    ]
    found = {"mean": mean, "deviation": deviation, "missing": missing}
    measures: list[Any] = [sums.indices(0), sums.indices(1), np.swapaxes(ranked, 0, 1)]
    for name, three in zip(_MEASURES, measures, strict=True):
        void = constant | ((missing > sensitivity.MOST_MISSING) & (name != "prcc"))
        for end, values in zip(_ENDS, three, strict=True):
            found[name + end] = np.where(void[:, None], np.nan, values)
    return found


def _outcomes(stored: _Stored, runs: Runs) -> dict[str, Any]:
    """From the two independent points of each sample."""
    names, count, first = runs.counters.whole.names, len(runs.options.ranges), 0
    tallies: dict[tuple[int, ...], Any] = defaultdict(lambda: np.zeros(count * _BINS))
    for regime, extinct in stored.chunks("regime", "extinct"):
        shares = runs.shares(first, first := first + len(regime)).reshape(-1, count)
        bins = (shares * _BINS).astype(np.intp) + _BINS * np.arange(count)
        dead = extinct[:, :2] & ~np.isin(regime[:, :2, None], OPEN)
        keys = np.dstack([regime[:, :2], dead]).reshape(len(bins), -1).astype(np.int8)
        found, codes = np.unique(keys.view(f"V{keys.shape[1]}"), return_inverse=True)
        for code, key in enumerate(found):
            chosen = bins[codes.ravel() == code].ravel()
            tallies[tuple(key.tobytes())] += np.bincount(chosen, minlength=count * _BINS)
    outcomes = sorted(tallies)
    counts = np.stack([tallies[key].reshape(count, _BINS) for key in outcomes], axis=2)
    total, share = 2 * runs.options.samples, counts[0].sum(axis=0) / counts[0].sum()
    low, high = sensitivity.wilson(share, total)

    def words(regime: int, *dead: int) -> str:
        who = [name for name, gone in zip(names, dead, strict=True) if gone]
        return Regime(regime).name.lower() + (f", {listed(who)} extinct" if who else "")

    return {
        "outcome": [words(*key) for key in outcomes],
        "regime": [key[0] for key in outcomes],
        "extinct": [key[1:] for key in outcomes],
        "probability": share,
        "probability_low": low,
        "probability_high": high,
        "profile": counts / counts.sum(axis=2, keepdims=True),
    }
