"""The flags in a store. Their values and names are part of the format: only ever add to them."""

from enum import IntEnum


class Regime(IntEnum):
    PENDING = 0
    EQUILIBRIUM = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    DIVERGED = 5
    UNDECIDED = 6
    FAILED = 7


class Reason(IntEnum):
    """Why a cell is undecided or failed."""

    NONE = 0
    NOT_SETTLED = 1
    DEPENDS_ON_TIME = 2
    UNDERFLOW = 3
    TOO_MANY_STEPS = 4
    SINGULAR = 5
    NEGATIVE = 6
