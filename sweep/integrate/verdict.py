"""What was established about some cells."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.store.flags import Reason, Regime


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
    attracting: Flags | bool = True  # false for a neutral orbit, or an unstable one started on
    point: Floats | None = None  # of a cycle: where it meets the section through the cell

    @classmethod
    def at_rest(
        cls, cells: Indices, state: Floats, extinct: Flags, attracting: Flags | bool = True
    ) -> "Verdict":
        state = np.where(extinct, 0.0, state)
        return cls(cells, Regime.EQUILIBRIUM, state, state, state, extinct, attracting=attracting)
