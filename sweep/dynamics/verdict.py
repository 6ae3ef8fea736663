"""What any kind of system shows of its running cells, and what is established about some."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.flags import Reason, Regime
from sweep.numerics.rows import Rows


class Batch(Protocol):
    """The cells of a task that are still running. The rest of their state is the kind's own."""

    index: Indices  # in the task, rising
    forcing: Floats  # its period, or 0
    tried: Floats  # steps, the rejected ones too
    running_max: Floats  # of each variable's magnitude
    relative: Flags  # the populations, which keep their relative accuracy however small they are
    last: Flags  # there will be no further round

    def __len__(self) -> int: ...

    def __getitem__(self, cells: Flags | Indices) -> Self: ...

    @property
    def t(self) -> Floats: ...

    @property
    def x(self) -> Floats: ...

    @property
    def waiting(self) -> Flags:
        """A switch or an event at a given time is still to come."""
        return np.zeros(len(self), bool)

    @property
    def dying(self) -> Flags:
        """The variables that may be on their way to zero."""
        return np.zeros(self.relative.shape, bool)

    @property
    def leaving_saddle(self) -> Flags:
        """The round was cut short there, since the detectors must not miss that moment."""
        return np.zeros(len(self), bool)


B = TypeVar("B", bound=Batch)

_UNLESS_GIVEN = {
    **dict.fromkeys(("minimum", "maximum", "mean", "period", "lyapunov_exponent"), np.nan),
    **{"extinct": False, "escaped": False, "error": 0.0, "reason": Reason.NONE.value, "peaks": 0.0},
    **{"attracting": True, "continuum": False},
}
_BY_VARIABLE = ("minimum", "maximum", "mean", "extinct", "escaped")


@dataclass(frozen=True)
class Verdict(Rows, Generic[B]):
    batch: B  # the cells. Those on a cycle have been moved onto it exactly
    regime: Indices
    reason: Indices
    minimum: Floats
    maximum: Floats
    mean: Floats
    extinct: Flags
    escaped: Flags  # the variables that diverged
    period: Floats
    error: Floats  # of the attractor itself, beside that of the steps towards it
    lyapunov_exponent: Floats
    peaks: Floats  # in one period, of the first variable that moves and is no angle
    attracting: Flags  # false for a neutral orbit, or an unstable one started on
    continuum: Flags  # one point of an attracting line of equilibria
    saddles: Floats | None = None  # of a heteroclinic loop, [cell, saddle, variable], then NaN

    @classmethod
    def on(cls, batch: B, found: Flags, regime: Regime | Indices, **facts: Any) -> "Verdict[B]":
        """On the cells ``found``. A fact has a row for each cell of the batch, or one value."""
        chosen: dict[str, Any] = {}
        shape = (batch := batch[found]).running_max.shape
        for name, value in (_UNLESS_GIVEN | facts | {"regime": regime}).items():
            size = shape if name in _BY_VARIABLE else shape[0]
            chosen[name] = value[found] if isinstance(value, np.ndarray) else np.full(size, value)
        return cls(batch, **chosen)

    @classmethod
    def at_rest(
        cls, batch: B, found: Flags, root: Floats, nonnegative: Flags, **facts: Any
    ) -> "Verdict[B]":
        extinct = nonnegative & (root <= 0)
        state = dict.fromkeys(("minimum", "maximum", "mean"), np.where(extinct, 0.0, root))
        return cls.on(batch, found, Regime.EQUILIBRIUM, extinct=extinct, **state, **facts)

    def among(self, batch: B) -> Flags:
        """Which cells of a larger batch it is on."""
        found = np.zeros(len(batch), bool)
        found[batch.index.searchsorted(self.batch.index)] = True
        return found


def without(batch: B, verdicts: Iterable[Verdict[B]]) -> B:
    """The cells that these verdicts leave."""
    for verdict in verdicts:
        batch = batch[~verdict.among(batch)]
    return batch
