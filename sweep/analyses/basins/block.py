"""The work of one task: labelling a block of starts, and summing up what it found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.analyses.basins.starts import Starts
from sweep.dynamics.attractors import continua, shocks
from sweep.dynamics.attractors.attractor import FACTS, Attractor
from sweep.dynamics.attractors.catalogue import Catalogue
from sweep.dynamics.system import Evolution
from sweep.flags import OPEN, AttractorKind, Regime, Unlabelled
from sweep.numerics.spread import evenly
from sweep.store.format import extent
from sweep.study.grid import Region
from sweep.systems.ode.transients import PROBES, followed_on

_SHARED_POINTS = 4096  # of an attractor that must be recognised in other chunks
_FOLLOWED = 30.0  # times the run that showed chaos: the probes together see 240 times as much
_COLUMNS = (*FACTS, "kind", "relative", "wrap", "width")


def column(attractors: list[Attractor], name: str) -> np.ndarray:
    return np.array([getattr(attractor, name) for attractor in attractors])


@dataclass(frozen=True)
class Labeller:
    """What each task of [basins] needs. It can be pickled."""

    evolution: Evolution
    starts: Starts

    @property
    def stored_points(self) -> int:
        """How many points of each attractor the store holds."""
        cells = self.starts.parameters.size
        return 2048 if cells <= 16 else 256 if cells <= 256 else 32

    def catalogue(self, cells: Indices) -> Catalogue:
        return Catalogue(self.evolution, self._p(cells), self.starts.width, self.starts.expected)

    def _p(self, cells: Indices) -> Floats:
        return self.starts.parameters.picked(self.starts.model.parameters, cells)

    def merged(self, first: Attractor, second: Attractor) -> Attractor | None:
        """The one attractor that two of a cell are, if they are."""
        if first.kind != AttractorKind.CONTINUUM:
            return first if first.is_same(second) else None
        [p] = self._p(np.array([first.cell]))
        return continua.merged(self.evolution.steady, p, first, second)

    def survey(self, region: Region) -> tuple[dict[str, Any], dict[str, Any]]:
        """The labels, by this chunk's own numbering, and its outline."""
        x, cell, box = self.starts.within(region)
        cells, local = np.unique(cell, return_inverse=True)
        catalogue = self.catalogue(cells)
        labels = catalogue.label(x, local)

        found, on_faces = catalogue.attractors, list(catalogue.on_faces)
        guesses = np.full((len(found), 2, x.shape[1]), np.nan)
        transient = self._transients(catalogue, x, local, labels)
        doubtful = [*on_faces, *np.flatnonzero(transient)]
        settled = (labels >= Unlabelled.ESCAPED) & ~np.isin(labels, doubtful)
        for k, attractor in enumerate(found):
            outside = x[settled & (local == attractor.cell) & (labels != k)]
            if len(outside) and attractor.kind != AttractorKind.COLLAPSED:
                guesses[k] = shocks.first_guess(attractor.at_phase_zero, outside, attractor.wrap)

        # How many starts have each label, in each box of each cell.
        shape = len(cells), box.max() + 1, len(found) + len(Unlabelled)
        keys = np.ravel_multi_index((local, box, labels + len(Unlabelled)), shape)
        keys, counts = np.unique(keys, return_counts=True)
        own, box, label = np.unravel_index(keys, shape)
        outline = {name: column(found, name) for name in _COLUMNS} | {
            "cell": cells[[a.cell for a in found]],
            "cells": cells,
            "reasons": catalogue.reasons,
            "on_face": np.isin(np.arange(len(found)), on_faces),
            "transient": transient,
            "guess": guesses,
            "counts": np.stack([cells[own], box, label - len(Unlabelled), counts]),
        }
        whole = np.prod(np.array(extent(region))[self.starts.own_axes]) == self.starts.per_cell
        most = self.stored_points if whole else _SHARED_POINTS
        clouds = [np.column_stack([a.points, a.phases])[evenly(len(a.points), most)] for a in found]
        outline["ends"] = np.cumsum([0, *map(len, clouds)])
        outline["clouds"] = np.vstack([np.zeros((0, x.shape[1] + 1)), *clouds])
        return {"label": labels.astype(np.int32)}, outline

    def _transients(self, catalogue: Catalogue, x: Floats, cell: Indices, labels: Indices) -> Flags:
        """Which of the catalogue's attractors are chaos that some start is seen to leave.

        It is followed on wherever other starts end elsewhere, since those may have left it.
        """
        transient, chosen = np.zeros(len(catalogue.attractors), bool), []
        for k in catalogue.chaos_times:
            if (labels[cell == catalogue.attractors[k].cell] != k).any():
                own = np.flatnonzero(labels == k)
                chosen += own[evenly(len(own), PROBES)].tolist()
        if not chosen:
            return transient
        own, p = labels[chosen], catalogue.p[cell[chosen]]
        seen = np.array([catalogue.chaos_times[k] for k in own.tolist()])
        later = followed_on(self.evolution, x[chosen], p, _FOLLOWED * seen)
        stayed = np.isin(later["regime"], (Regime.CHAOTIC, *OPEN))
        # One start that settles early may only have passed near the chaos.
        transient[np.setdiff1d(own, own[stayed])] = True
        transient[own[~stayed & (later["time"] > seen)]] = True
        return transient

    def attractors(self, outline: dict[str, Any]) -> Iterator[Attractor]:
        """The attractors of an outline. Their cells are those of the whole grid."""
        for k, cloud in enumerate(np.split(outline["clouds"], outline["ends"])[1:-1]):
            facts = {name: outline[name][k] for name in ("cell", *_COLUMNS)}
            yield Attractor(points=cloud[:, :-1], phases=cloud[:, -1], **facts)

    def refine_shocks(self, guesses: tuple[Indices, Floats]) -> Floats:
        """From each attractor's cell and first guess, [origin, target], to the best pair found."""
        cells, local = np.unique(guesses[0], return_inverse=True)
        origins, targets = guesses[1].swapaxes(0, 1)
        return np.stack(shocks.refined(self.catalogue(cells), local, origins, targets), axis=1)
