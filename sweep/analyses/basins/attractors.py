"""Stored attractors in words."""

from collections import Counter

import numpy as np
import xarray as xr

from sweep.flags import AttractorKind, Regime
from sweep.results.outcomes import Outcome
from sweep.results.view import View

FACTS = ["kind", "period", "mean", "extinct", "fraction"]
UNLABELLED = {"escaped": "escapes", "undecided": "undecided", "neutral": "no attractor"}


def outcome(view: View, kind: int, extinct: np.ndarray) -> Outcome:
    regime = Regime.EQUILIBRIUM if kind == AttractorKind.CONTINUUM else Regime(kind)
    return Outcome(regime, tuple(np.array(view.variables)[extinct].tolist()))


def attractor_words(view: View, data: xr.Dataset) -> dict[int, str]:
    """A name for each attractor that occurs in ``data``: one cell in memory, or several."""
    names = {}
    for index in data["attractor"].values.tolist():
        one = data.sel(attractor=index)
        kinds = one["kind"].values.ravel()
        cells = np.flatnonzero(kinds)
        if not len(cells):
            continue
        extinct, mean = (one[name].values.reshape(len(kinds), -1) for name in ("extinct", "mean"))
        found = Counter(outcome(view, kinds[cell], extinct[cell]) for cell in cells)
        name = "continuum of equilibria" * bool((kinds[cells] == AttractorKind.CONTINUUM).all())
        words = " or ".join(kind.words(view, name) for kind, _ in found.most_common(2))
        periods = {f"{period:.3g}" for period in one["period"].values.ravel()[cells]}
        first = next(iter(found))
        if len(found) == 1 and first.regime == Regime.PERIODIC and len(periods) == 1:
            words += f", period {periods.pop()}"
        elif (
            list(kinds) == [AttractorKind.EQUILIBRIUM]
            and not first.extinct
            and len(view.variables) <= 3
        ):
            words += f" at ({', '.join(f'{value + 0.0:.3g}' for value in mean[0])})"
        names[index] = words
    twice = Counter(names.values())
    return {index: words + f" (A{index})" * (twice[words] > 1) for index, words in names.items()}
