"""The group ``outputs``: [outputs] in each cell, going on from what [integrate] has stored."""

import functools
from typing import Any

import numpy as np

from sweep.analyses.system import dynamics_of
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.outputs import Outputs
from sweep.dynamics.settling.settle import settle
from sweep.dynamics.settling.system import Dynamics
from sweep.model.compiled import Compiled
from sweep.numerics.rows import some
from sweep.store.chunks import read_region
from sweep.store.format import ArrayGroup, Chunking, described
from sweep.study.grid import Region
from sweep.study.study import Study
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


def run(study: Study, runner: Runner, chunking: Chunking) -> None:
    dynamics, outputs = (
        dynamics_of(study, study.tables.integrate),
        Outputs.of(Compiled(study.model)),
    )
    compute = functools.partial(_reduced, study, dynamics, outputs, runner.location)
    runner.fill("Outputs", array_group(study, chunking), compute)


def _reduced(
    study: Study, dynamics: Dynamics, outputs: Outputs, location: str, region: Region
) -> dict[str, Any]:
    assert study.tables.integrate
    options, stored = study.tables.integrate.stepping(), read_region(location, _STORED, region)
    x, p = (
        study.grid.cells(names, region) for names in (study.model.names, study.model.parameters)
    )
    stored |= {"coordinates": stored["final"].copy(), "signs": 0 * x, "stiff": np.zeros(len(x))}
    # `final` is no point of the cycle if t_end came first, or in a dip below the range of floats.
    off = some((stored["final"] == 0) & (stored["maximum"] != stored["minimum"]))
    off = np.isfinite(stored["period"]) & (off | (stored["time"] >= (options.t_end or np.inf)))
    if off.any():
        again = settle(Cohort.starting(dynamics, options, x[off], p[off]))
        for name in ("coordinates", "signs", "stiff"):
            stored[name][off] = again[name]
    return outputs.reduced(dynamics, options, x, p, stored)
