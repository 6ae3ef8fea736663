"""Dormand and Prince's method of order eight. See `kernels.methods.pairs`."""

from typing import Any

from scipy.integrate import DOP853

from kernels.methods import pairs
from kernels.methods.groups import Group, Groups, Index
from kernels.table import Layout

STEPS, ORDER, WORTH = 1, 8, pairs.WORTH
summarise = pairs.summarise


def scratch(model: Any, at: Layout) -> int:
    return len(DOP853.C) * at.n


def burst(model: Any, groups: Groups, at: Layout) -> None:
    pairs.burst(
        model, groups, at, [*DOP853.A.tolist(), DOP853.B.tolist()], [*DOP853.C.tolist(), 1.0]
    )


def error(w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
    fifth, third = (
        abs(pairs.combined(w, at, i, k)) for k in (DOP853.E5.tolist(), DOP853.E3.tolist())
    )
    # Hairer's combination of the two estimates, which shrinks as the eighth power of the step.
    return pairs.error(w, at, i, fifth * (fifth / (fifth + 0.1 * third + 1e-300)))
