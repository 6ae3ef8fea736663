"""The outcome of a cell as people name it: its regime, and who died out or diverged."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.errors import listed
from sweep.flags import OPEN, Regime
from sweep.results.view import View
from sweep.store.format import stored_name

_WORDS = {
    Regime.PERIODIC: "cycle",
    Regime.CHAOTIC: "chaos",
    Regime.HETEROCLINIC: "heteroclinic loop",
    Regime.PENDING: "not yet computed",
}
MOST_LOOPS = 13
_NAMED = 3  # more variables than this are counted, not named


@dataclass(frozen=True, order=True)
class Outcome:
    regime: Regime
    extinct: tuple[str, ...] = ()
    multiple: int = 0  # of the forcing's period, if it is above 1
    peaks: int = 0  # in a cycle without forcing, likewise
    escaped: tuple[str, ...] = ()

    def is_lifeless(self, view: View) -> bool:
        return len(self.extinct) == len(view.variables) and self.regime != Regime.COLLAPSED

    def words(self, view: View, name: str = "") -> str:
        """``name`` stands in for the regime's own."""
        if self.is_lifeless(view):
            return {1: "extinct", 2: "both extinct"}.get(len(self.extinct), "all extinct")
        regime = name or _WORDS.get(self.regime, self.regime.name.lower())
        if count := self.multiple or self.peaks:
            many = f"{count} or more" if count == MOST_LOOPS else count
            regime += f" of {many} forcing periods" if self.multiple else f" with {many} peaks"
        if self.escaped:
            return f"{_named(view, self.escaped, 'variables')} {regime}"
        if not self.extinct:
            return regime
        who = _named(view, self.extinct, "species")
        return f"{who} collapsed" if self.regime == Regime.COLLAPSED else f"{regime}, {who} extinct"


def _named(view: View, names: tuple[str, ...], kind: str) -> str:
    return listed(map(view.called, names)) if len(names) <= _NAMED else f"{len(names)} {kind}"


def fates(view: View, *more: str) -> xr.Dataset:
    """The arrays that make an outcome, and ``more``."""
    later = (stored_name(name, view.axes) for name in ("multiple", "peaks", "escaped"))
    return view.data()[["regime", "extinct", *more, *later]]


def outcomes(view: View, data: xr.Dataset) -> tuple[np.ndarray, list[Outcome]]:
    """The distinct outcomes of data in memory, and each cell's position among them."""
    regime = data["regime"].values
    extinct, escaped = (
        flags.transpose(*data["regime"].dims, "variable").values.reshape(regime.size, -1)
        for flags in (data["extinct"], view.array(data, "escaped"))
    )
    extinct = extinct & ~np.isin(regime, OPEN).reshape(-1, 1)
    multiple, peaks = (
        view.array(data, name).values.ravel().clip(0, MOST_LOOPS) for name in ("multiple", "peaks")
    )
    multiple, peaks = multiple * (multiple > 1), peaks * (peaks > 1) * (multiple == 0)
    key = (regime.ravel().astype(np.int64) * 16 + multiple) * 16 + peaks
    for byte in np.packbits(extinct | escaped, axis=1).T:
        key = key * 256 + byte
        if key.max() > 2**50:  # many species: renumber before it overflows
            key = np.unique(key, return_inverse=True)[1]
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    variables = data["variable"].values
    found = [
        Outcome(
            Regime(regime.flat[i]),
            tuple(map(str, variables[extinct[i]])),
            int(multiple[i]),
            int(peaks[i]),
            tuple(map(str, variables[escaped[i]])),
        )
        for i in first
    ]
    return codes.reshape(regime.shape), found


def outcome_counts(view: View) -> Counter[Outcome]:
    """How many cells of the whole grid have each outcome."""
    counts: Counter[Outcome] = Counter()
    for slab in view.slabs(fates(view)):
        codes, found = outcomes(view, slab)
        counts.update(dict(zip(found, np.bincount(codes.ravel()).tolist(), strict=True)))
    return counts
