"""Dormand and Prince's method of order eight, with scipy's coefficients."""

from typing import Any

from scipy.integrate import DOP853

from kernels.methods.groups import Group, Index
from kernels.methods.pairs import Pair, combined
from kernels.table import Layout


class _Dop853(Pair):
    def estimated(self, w: Group, at: Layout, i: Index) -> Any:
        """Hairer's combination of two estimates, which shrinks as the eighth power of the step."""
        fifth, third = (abs(combined(w, at, i, k.tolist())) for k in (DOP853.E5, DOP853.E3))
        return fifth * (fifth / (fifth + 0.1 * third + 1e-300))


PAIR = _Dop853([*DOP853.C.tolist(), 1.0], [*DOP853.A.tolist(), DOP853.B.tolist()], (), 8, 1e-14)
