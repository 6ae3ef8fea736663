"""[lyapunov]: look for a point at which a candidate Lyapunov function grows along the flow."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels.cancel import checkpoint
from kernels.codegen import generate
from kernels.routines import Function
from kernels.table import Floats
from sweep.analyses.lyapunov_function.options import lyapunov_function, starred
from sweep.analyses.search_box import finder_for
from sweep.dynamics.roots.equilibrium_set import equilibria
from sweep.dynamics.roots.search import Finder
from sweep.flags import LyapunovFunctionVerdict
from sweep.model import graph
from sweep.model.compiled import Compiled
from sweep.model.expression import text
from sweep.numerics import spread
from sweep.store.format import ArrayGroup, Chunking, described, extent, flag
from sweep.study.grid import Region
from sweep.study.study import Study, reduced_system
from sweep.systems.kinds import system_of
from sweep.tasks.runner import Runner

ARRAYS = (
    flag("verdict", "what sampling found", LyapunovFunctionVerdict),
    described("state", "the point that refutes the function", "variable"),
    described("dV_dt", "dV/dt at that point"),
    described("centre", "the equilibrium that the function is about", "variable"),
)
_ROUNDING = 1e-9  # of the sum of the terms of dV/dt: a conserved quantity does not grow
_NEAREST = 3.0  # decades towards the equilibrium; nearer, the field is mostly rounding


def array_group(study: Study, attributes: Mapping[str, Any] = {}) -> ArrayGroup:
    grid, dimensions = study.grid.of_parameters, {"variable": study.model.names}
    chunking = Chunking.of(grid.shape, 64, 1024)
    return ArrayGroup("lyapunov", "lyapunov", grid, chunking, ARRAYS, dimensions, attributes)


def size(study: Study) -> int:
    return array_group(study).bytes


def run(study: Study, runner: Runner) -> None:
    model, options = study.model, study.tables.lyapunov
    assert options
    candidate = lyapunov_function(options, model)
    reduced = reduced_system(study)
    kept = reduced.model
    # The equilibrium's coordinates are further parameters of V.
    widened = Compiled(dataclasses.replace(kept, parameters=(*kept.parameters, *starred(model))))

    def make() -> Any:
        return generate.with_gradient(widened.system, *graph.convert(widened.model, [candidate]))

    function = Function(**widened.remembered(f"gradient of {text(candidate)}", make))
    finder = finder_for(reduced, system_of(kept), study.grid)
    compute = functools.partial(_check, study, finder, function)
    runner.fill("Lyapunov function", array_group(study, finder.box.attributes), compute)


def _check(study: Study, finder: Finder, function: Function, region: Region) -> dict[str, Any]:
    assert study.tables.lyapunov
    p = study.grid.of_parameters.cells(study.model.parameters, region)
    found, _ = equilibria(finder, p, extent(region), 1)
    centre = np.full((len(p), finder.steady.n), np.nan)
    # The equilibrium meant is the one with the most variables present, and a stable one if any.
    found = found[np.lexsort([found.stable, (found.state != 0).sum(axis=1)])]
    centre[found.cell] = found.state  # the last of a cell stays
    reduced = reduced_system(study)
    whole = reduced.expanded(centre, p)
    rows = [
        _sample(finder, function, study.tables.lyapunov.samples, *cell)
        for cell in zip(p, centre, whole, strict=True)
    ]
    verdict, state, rate = map(np.array, zip(*rows, strict=True))
    return {"verdict": verdict, "state": reduced.expanded(state, p), "dV_dt": rate, "centre": whole}


def _sample(
    finder: Finder, function: Function, samples: int, p: Floats, centre: Floats, whole: Floats
) -> tuple[int, Floats, float]:
    checkpoint()
    box, half, nowhere = finder.box, samples // 2, np.full(len(centre), np.nan)
    if np.isnan(centre).any():
        return LyapunovFunctionVerdict.NO_EQUILIBRIUM, nowhere, np.nan
    everywhere = spread.in_box(samples - half, box.low, box.high, box.anchor, box.decades)
    around = spread.in_box(half, box.low, box.high, centre, box.decades - 4 + _NEAREST)
    x = np.vstack([everywhere, around])
    x = x[np.abs((x - centre) / finder.scale(centre)).max(axis=1) > 10 ** -(_NEAREST + 1)]
    x = x[box.holds(x, p, finder.scale(x))] if box.model.bounded else x
    values = function(0.0, np.vstack([centre, x]), np.concatenate([p, whole]))
    least, height, terms = values[0, 0], values[1:, 0], values[1:, 1:] * finder.residual(x, p)
    rate = terms.sum(axis=1)
    growth = np.nan_to_num(rate / np.abs(terms).sum(axis=1))
    size = np.abs(least) + np.abs(values[1:, 1:] * x).sum(axis=1)
    lower = np.nan_to_num((least - height) / size)
    for verdict, evidence, strength in (
        (LyapunovFunctionVerdict.GROWS, growth > _ROUNDING, rate),
        (LyapunovFunctionVerdict.NO_MINIMUM, lower > _ROUNDING, -height),
        (LyapunovFunctionVerdict.UNDEFINED, ~np.isfinite(rate + height), np.zeros(len(x))),
    ):
        if evidence.any():
            worst = np.flatnonzero(evidence)[strength[evidence].argmax()]
            return verdict, x[worst], rate[worst]
    return LyapunovFunctionVerdict.NONE_FOUND, nowhere, np.nan
