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
from sweep.study.study import Study
from sweep.systems.kinds import AnyEvolution, system_of
from sweep.systems.ode.outputs import Outputs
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
    dimensions = {"output": list(study.model.outputs)}
    return ArrayGroup("outputs", "outputs", study.grid, chunking, ARRAYS, dimensions)


def run(study: Study, evolution: AnyEvolution, runner: Runner, chunking: Chunking) -> None:
    outputs = system_of(study.model).outputs()
    compute = functools.partial(_reduced, study, evolution, outputs, runner.location)
    runner.fill("Outputs", array_group(study, chunking), compute)


def _reduced(
    study: Study, evolution: AnyEvolution, outputs: Outputs, location: str, region: Region
) -> dict[str, Any]:
    (x, p), stored = cells_of(study, region), read_region(location, _STORED, region)
    stored |= {"coordinates": stored["final"].copy(), "signs": 0 * x, "stiff": np.zeros(len(x))}
    # `final` is no point of the cycle if t_end came first, or in a dip below the range of floats.
    off = some((stored["final"] == 0) & (stored["maximum"] != stored["minimum"]))
    off |= stored["time"] >= (evolution.options.t_end or np.inf)
    if (off := off & np.isfinite(stored["period"])).any():
        again = settle(evolution, x[off], p[off])
        for name in ("coordinates", "signs", "stiff"):
            stored[name][off] = again[name]
    return outputs.reduced(evolution, x, p, stored)
