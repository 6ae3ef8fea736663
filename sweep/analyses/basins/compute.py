"""[basins]: the attractors of each parameter cell, the label of each start, and their shares."""

import functools
from typing import Any

import numpy as np

from kernels.table import Floats, Indices
from sweep.analyses.basins.atlas import Atlas, relabelled
from sweep.analyses.basins.block import Labeller
from sweep.analyses.basins.starts import Starts
from sweep.dynamics.settle import wrap_extents
from sweep.flags import AttractorKind, Reason, Unlabelled
from sweep.numerics.spread import evenly
from sweep.store.format import Array, ArrayGroup, Chunking, described, flag
from sweep.study.grid import Grid, Region
from sweep.study.study import Study
from sweep.systems.kinds import system_of
from sweep.tasks.runner import Runner
from sweep.tasks.survey import Survey

DRIVERS = ("laps", "values", "roots")
_MEANING = flag("label", "index of the start's attractor, or below 0 why it has none", Unlabelled)
LABEL = Array("label", (), "int16", _MEANING.attributes, Unlabelled.PENDING.value)
START = described("start", "the sampled start", "variable")
ARRAYS = (
    flag("kind", "kind of attractor", AttractorKind, "attractor"),
    described("fraction", "share of the starts", "attractor"),
    described("fraction_error", "standard error of the share", "attractor"),
    described("period", "least period", "attractor"),
    described("minimum", "minimum over the attractor", "attractor", "variable"),
    described("maximum", "maximum over the attractor", "attractor", "variable"),
    described("mean", "time average over the attractor", "attractor", "variable"),
    described("extinct", "is zero on the attractor", "attractor", "variable", dtype="bool"),
    described("orbit", "points on the attractor", "attractor", "orbit_point", "variable"),
    described("shock", "length of the smallest shock found that leaves the basin", "attractor"),
    described("shock_from", "where on the attractor it strikes", "attractor", "variable"),
    described("shock_to", "where it takes the state", "attractor", "variable"),
    described("escaped", "share of the starts that diverge"),
    described("undecided", "share of the starts that are undecided or failed"),
    flag("undecided_reason", "the commonest reason among those", Reason),
    described("neutral", "share of the starts that settle on something that does not attract"),
    described("entropy", "basin entropy"),
    described("boundary_entropy", "basin entropy of the boxes that hold a boundary"),
)
_SHOCKS = 128  # attractors in one task


def size(study: Study) -> int:
    assert study.tables.basins
    starts = Starts.of(study, study.tables.basins)
    return 6 * starts.grid.size + 2000 * len(study.model.names) * starts.parameters.size


def run(study: Study, runner: Runner) -> None:
    options = study.tables.basins
    assert options
    starts = Starts.of(study, options)
    sampled = starts.seed is not None
    if runner.finished("Basins", "basins", "basin_labels", *["basin_starts"] * sampled):
        return
    # Starts on different level sets share no attractor, but their equilibria form a line.
    system = system_of(study.model, starts.reduced.totals if starts.reduced else None)
    labeller = Labeller(system.evolution(options.stepping()), starts)
    survey = Survey(runner.location, runner.owner, starts.chunking, labeller.survey)
    atlas = Atlas.of(labeller, survey.outlines("Basins", runner))
    shocks = _shocks(labeller, atlas, runner)
    group = ArrayGroup("basin_labels", "basins", starts.grid, starts.chunking, (LABEL,))
    survey.fill(runner, group, _labels, atlas.keys)

    grid, names = starts.parameters, study.model.names
    count = int(atlas.index.max(initial=0)) + 1
    dimensions = {
        "attractor": np.arange(count),
        "variable": names,
        "orbit_point": labeller.stored_points,
    }
    whole, attributes = Chunking(grid.shape, grid.shape), {"starts": starts.per_cell}
    group = ArrayGroup("basins", "basins", grid, whole, ARRAYS, dimensions, attributes)
    runner.write(group, _tables(group, labeller, atlas, shocks))
    if sampled:
        line = Grid(starts.grid.axes[-1:], {})
        chunking = Chunking.of(line.shape, 2**18, 2**18)
        group = ArrayGroup("basin_starts", "basins", line, chunking, (START,), {"variable": names})
        runner.fill("Storing", group, functools.partial(_samples, starts))


def _labels(region: Region, details: dict[str, Any], key: Indices) -> dict[str, Any]:
    return {"label": relabelled(details["label"], key)}


def _samples(starts: Starts, region: Region) -> dict[str, Any]:
    return {"start": starts.samples(region[0])}


def _shocks(labeller: Labeller, atlas: Atlas, runner: Runner) -> Floats:
    cell = np.array([attractor.cell for attractor in atlas.attractors], np.intp)
    shocks, known = atlas.guesses.copy(), np.flatnonzero(np.isfinite(atlas.guesses[:, 0, 0]))
    model = labeller.starts.model
    if (model.late and model.late.fading) or any(event.trigger == "at" for event in model.events):
        return np.full_like(shocks, np.nan)  # a start meets what is past by the time of a shock
    known = known[np.argsort(cell[known], kind="stable")]
    parts = [known[first : first + _SHOCKS] for first in range(0, len(known), _SHOCKS)]
    if parts:
        items = [(cell[part], shocks[part]) for part in parts]
        shocks[known] = np.concatenate(runner.gather("Shocks", labeller.refine_shocks, items))
    return shocks


def _tables(group: ArrayGroup, labeller: Labeller, atlas: Atlas, shocks: Floats) -> dict[str, Any]:
    cells, count = group.grid.size, len(group.dimensions["attractor"])
    tables = {a.name: np.full((cells, *group.trailing(a)), a.fill, a.dtype) for a in ARRAYS}
    for attractor, index, shock in zip(atlas.attractors, atlas.index, shocks, strict=True):
        steps = min(len(attractor.points), labeller.stored_points) - 1
        loops = int((attractor.phases == 0).sum()) - 1 if attractor.phases.any() else 1
        steps -= steps % loops if loops <= steps else 0  # so that those at phase zero are kept
        place, orbit = (attractor.cell, index), attractor.points
        tables["orbit"][place][: steps + 1] = orbit[evenly(len(orbit), steps + 1)]
        tables["shock_from"][place], tables["shock_to"][place] = shock
        for name in ("kind", "period", "minimum", "maximum", "mean", "extinct"):
            tables[name][place] = getattr(attractor, name)
    wrap_extents(tables, labeller.starts.model)
    tables["shock"] = np.linalg.norm(tables["shock_to"] - tables["shock_from"], axis=2)

    shares, total = atlas.shares(cells, count), labeller.starts.per_cell
    tables["fraction"] = fraction = shares[:, :count]
    # Wilson's interval of one standard error: it does not vanish for a basin that no start hit.
    tables["fraction_error"] = np.sqrt(total * fraction * (1 - fraction) + 0.25) / (total + 1)
    for name in ("escaped", "undecided", "neutral"):
        tables[name] = shares[:, Unlabelled[name.upper()]]
    tables["undecided_reason"] = atlas.reasons
    tables["entropy"], tables["boundary_entropy"] = atlas.entropies(cells)
    return tables
