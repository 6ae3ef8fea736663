"""What was established about some cells."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.settling.cohort import Cohort
from sweep.flags import Reason, Regime

_BY_VARIABLE = ("minimum", "maximum", "mean", "extinct")


@dataclass(frozen=True)
class Verdict:
    """``cells`` are positions in the cohort that was judged; the rest has a line for each."""

    cells: Indices
    regime: Regime | Indices
    minimum: Floats | float = np.nan
    maximum: Floats | float = np.nan
    mean: Floats | float = np.nan
    extinct: Flags | bool = False
    period: Floats | float = np.nan
    error: Floats | float = 0.0  # of the attractor itself, beside that of the steps towards it
    reason: Reason | Indices = Reason.NONE
    lyapunov_exponent: Floats | float = np.nan
    peaks: Floats | float = 0.0  # in one period, of the first variable that moves and is no angle
    attracting: Flags | bool = True  # false for a neutral orbit, or an unstable one started on
    continuum: Flags | bool = False  # one point of an attracting line of equilibria
    point: Floats | None = None  # on the attractor, in the cell's coordinates
    saddles: Floats | None = None  # of a heteroclinic loop, [cell, saddle, variable], then NaN

    @classmethod
    def at_rest(
        cls,
        cohort: Cohort,
        cells: Indices,
        found: Flags,
        root: Floats,
        nullity: Indices | int,
        stable: Flags | bool = True,
    ) -> "Verdict":
        """For those ``found`` among ``cells``, which ``cohort`` and the other arrays hold."""
        extinct = cohort.dynamics.nonnegative & (root <= 0)
        state = np.where(extinct, 0.0, root)[found]
        return cls(
            cells[found],
            Regime.EQUILIBRIUM,
            state,
            state,
            state,
            extinct[found],
            attracting=(found & stable)[found],
            continuum=(found & (nullity > 0))[found],
        )

    def in_full(self, n: int) -> "Verdict":
        """With a line for each cell, also where all cells share a value."""
        count = len(self.cells)
        return Verdict(
            **{
                name: np.broadcast_to(value, (count, n) if name in _BY_VARIABLE else count)
                for name, value in vars(self).items()
                if name not in ("point", "saddles")
            },
            point=self.point,
            saddles=self.saddles,
        )

    def __getitem__(self, cells: Flags | Indices) -> "Verdict":
        """Some cells of a verdict `in_full`."""
        return Verdict(**{k: v[cells] for k, v in vars(self).items() if v is not None})

    def joined(self, other: "Verdict", n: int) -> "Verdict":
        """The cells of both. What one of them has, the other must have too."""
        first, second = vars(self.in_full(n)), vars(other.in_full(n))
        return Verdict(
            **{k: np.concatenate([v, second[k]]) for k, v in first.items() if v is not None}
        )
