"""Dormand and Prince's method of order eight. See `kernels.methods.pairs`."""

import functools
import json
from types import SimpleNamespace
from typing import Any

from kernels.codegen import cache
from kernels.methods import pairs
from kernels.methods.groups import Group, Groups, Index
from kernels.table import Layout

STEPS, ORDER, WORTH = 1, 8, pairs.WORTH
summarise = pairs.summarise


@functools.cache
def _tableau() -> Any:
    def from_scipy() -> str:
        from scipy.integrate import DOP853  # this import takes longer than compiling a model

        return json.dumps({k: getattr(DOP853, k).tolist() for k in ("A", "B", "C", "E3", "E5")})

    return SimpleNamespace(**json.loads(cache.remembered("dop853", from_scipy)))


def scratch(model: Any, at: Layout) -> int:
    return len(_tableau().C) * at.n


def burst(model: Any, groups: Groups, at: Layout) -> None:
    tableau = _tableau()
    pairs.burst(model, groups, at, [*tableau.A, tableau.B], [*tableau.C, 1.0])


def error(w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
    fifth, third = (abs(pairs.combined(w, at, i, k)) for k in (_tableau().E5, _tableau().E3))
    # Hairer's combination of the two estimates, which shrinks as the eighth power of the step.
    return pairs.error(w, at, i, fifth * (fifth / (fifth + 0.1 * third + 1e-300)))
