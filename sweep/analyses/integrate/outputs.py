"""The group ``outputs``: [outputs] in each cell, going on from what [integrate] has stored."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.system import cells_of
from sweep.dynamics.settle import settle
from sweep.numerics.rows import some
from sweep.store.chunks import read_region
from sweep.store.format import ArrayGroup, Chunking, described
from sweep.study.grid import Region
from sweep.study.study import Study, counting, reduced_system
from sweep.systems.kinds import AnyEvolution, system_of
from sweep.systems.ode.outputs import AllOutputs
from sweep.tasks.runner import Runner

ARRAYS = (
    described("final", "last value", "output"),
    described("minimum", "minimum over the attractor", "output"),
    described("maximum", "maximum over the attractor", "output"),
    described("mean", "time average over the attractor", "output"),
    described("peak", "maximum over the whole run", "output"),
    described("peak_time", "time of the peak; infinite if it is only approached", "output"),
)
_STORED = ("regime", "final", "minimum", "maximum", "mean", "extinct", "period", "time", "step")


def array_group(study: Study, chunking: Chunking) -> ArrayGroup:
    dimensions = {"output": list(study.whole.outputs)}
    return ArrayGroup("outputs", "outputs", study.grid, chunking, ARRAYS, dimensions)


def run(study: Study, evolution: AnyEvolution, runner: Runner, chunking: Chunking) -> None:
    system = system_of(study.model, reduced_system(study).totals)
    outputs = system.all_outputs(study.whole, evolution.options)
    compute = functools.partial(_reduced, study, evolution, outputs, runner.location)
    runner.fill("Outputs", array_group(study, chunking), compute)


def _reduced(
    study: Study, evolution: AnyEvolution, outputs: AllOutputs, location: str, region: Region
) -> dict[str, Any]:
    (x, p), stored = cells_of(counting(study, ()), region), read_region(location, _STORED, region)
    own, final = outputs.counters.removed(stored), stored["final"][:, outputs.counters.kept]
    stored |= {
        "coordinates": final.copy(),
        "signs": np.zeros_like(final),
        "stiff": np.zeros(len(x)),
    }
    # `final` is no point of the cycle if t_end came first, or in a dip below the range of floats.
    off = some((final == 0) & (own["maximum"] != own["minimum"]))
    off |= stored["time"] >= (evolution.options.t_end or np.inf)
    if (off := off & np.isfinite(stored["period"])).any():
        again = settle(evolution, x[off][:, outputs.counters.kept], p[off])
        for name in ("coordinates", "signs", "stiff"):
            stored[name][off] = again[name]
    return outputs.reduced(evolution, x, p, stored)
