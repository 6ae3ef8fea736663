"""The work of one task: labelling a block of starts, and summing up what it found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Floats, Indices
from sweep.analyses.basins.starts import Starts
from sweep.dynamics.attractors import continua, shocks
from sweep.dynamics.attractors.attractor import FACTS, Attractor
from sweep.dynamics.attractors.catalogue import Catalogue
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import AttractorKind, Unlabelled
from sweep.store.format import extent
from sweep.study.grid import Region

_SHARED_POINTS = 4096  # of an attractor that must be recognised in other chunks


@dataclass(frozen=True)
class Labeller:
    """What each task of [basins] needs. It can be pickled."""

    dynamics: Dynamics
    options: Options
    starts: Starts

    @property
    def stored_points(self) -> int:
        """How many points of each attractor the store holds."""
        cells = self.starts.parameters.size
        return 2048 if cells <= 16 else 256 if cells <= 256 else 32

    def catalogue(self, cells: Indices) -> Catalogue:
        starts = self.starts
        return Catalogue(self.dynamics, self.options, self._p(cells), starts.width, starts.expected)

    def _p(self, cells: Indices) -> Floats:
        return self.starts.parameters.picked(self.dynamics.model.parameters, cells)

    def merged(self, first: Attractor, second: Attractor) -> Attractor | None:
        """The one attractor that two of a cell are, if they are."""
        if first.kind != AttractorKind.CONTINUUM:
            return first if first.is_same(second) else None
        return continua.merged(self.dynamics, self._p(np.array([first.cell]))[0], first, second)

    def survey(self, region: Region) -> tuple[dict[str, Any], dict[str, Any]]:
        """The labels, by this chunk's own numbering, and its outline."""
        x, cell, box = self.starts.within(region)
        cells, local = np.unique(cell, return_inverse=True)
        catalogue = self.catalogue(cells)
        labels = catalogue.label(x, local)

        found, n = catalogue.attractors, self.dynamics.n
        whole = np.prod(np.array(extent(region))[self.starts.own_axes]) == self.starts.per_cell
        keep = [_thinned(a, self.stored_points if whole else _SHARED_POINTS) for a in found]
        guesses = np.full((len(found), 2, n), np.nan)
        for number, attractor in enumerate(found):
            outside = (
                (local == attractor.cell) & (labels != number) & (labels >= Unlabelled.ESCAPED)
            )
            outside &= ~np.isin(labels, list(catalogue.on_faces))
            if outside.any() and attractor.kind != AttractorKind.COLLAPSED:
                guesses[number] = shocks.first_guess(
                    attractor.at_phase_zero, x[outside], self.dynamics.wrap
                )

        span = len(found) + len(Unlabelled)
        keys, counts = np.unique(
            (box * len(cells) + local) * span + labels + len(Unlabelled), return_counts=True
        )
        outline = {name: np.array([getattr(a, name) for a in found]) for name in FACTS} | {
            "cell": cells[[a.cell for a in found]],
            "kind": np.array([int(a.kind) for a in found]),
            "relative": np.array([a.relative for a in found]),
            "cells": cells,
            "reasons": catalogue.reasons,
            "on_face": np.isin(np.arange(len(found)), list(catalogue.on_faces)),
            "guess": guesses,
            "sizes": np.array([len(chosen) for chosen in keep], int),
            "points": np.vstack(
                [np.zeros((0, n)), *(a.points[k] for a, k in zip(found, keep, strict=True))]
            ),
            "phases": np.concatenate(
                [[], *(a.phases[k] for a, k in zip(found, keep, strict=True))]
            ),
            # How many starts have each label, in each box of each cell.
            "census": np.stack(
                [
                    cells[keys // span % len(cells)],
                    keys // span // len(cells),
                    keys % span - len(Unlabelled),
                    counts,
                ]
            ),
        }
        return {"label": labels.astype(np.int32)}, outline

    def attractors(self, outline: dict[str, Any]) -> list[Attractor]:
        """The attractors of an outline. Their cells are those of the whole grid."""
        ends = outline["sizes"].cumsum()
        return [
            Attractor(
                cell=int(outline["cell"][k]),
                kind=AttractorKind(outline["kind"][k]),
                points=outline["points"][end - size : end],
                phases=outline["phases"][end - size : end],
                wrap=self.dynamics.wrap,
                width=self.starts.width,
                relative=outline["relative"][k],
                **{name: outline[name][k] for name in FACTS},
            )
            for k, (end, size) in enumerate(zip(ends, outline["sizes"], strict=True))
        ]

    def refine_shocks(self, guesses: tuple[Indices, Floats]) -> Floats:
        """From each attractor's cell and first guess, [origin, target], to the best pair found."""
        cells, local = np.unique(guesses[0], return_inverse=True)
        return np.stack(
            shocks.refined(self.catalogue(cells), local, guesses[1][:, 0], guesses[1][:, 1]), axis=1
        )


def _thinned(attractor: Attractor, most: int) -> Indices:
    return np.unique(np.linspace(0, len(attractor.points) - 1, most).round().astype(np.intp))
