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
    HETEROCLINIC = 8
    COLLAPSED = 9  # a nonnegative variable reached zero while still falling


OPEN = (Regime.PENDING, Regime.UNDECIDED, Regime.FAILED)
"""The regimes that say nothing about the model."""


class Reason(IntEnum):
    """Why a cell is undecided or failed."""

    NONE = 0
    NOT_SETTLED = 1
    DEPENDS_ON_TIME = 2
    UNDERFLOW = 3  # format 1 only
    TOO_MANY_STEPS = 4
    SINGULAR = 5
    NEGATIVE = 6  # format 1 only: now the regime COLLAPSED
    SLIDING = 7
    GROWING = 8
    ON_SADDLE = 9
    CREEPING = 10
    TOO_MANY_ATTRACTORS = 11  # in basins only
    EVENTS_PILE_UP = 12
    TRANSIENT = 13  # chaos that other runs were seen to leave
    LOST_DIGITS = 14  # beside a border that later pushed the cell away
    OUT_OF_RANGE = 15  # too large to follow, but a change of its rate may yet turn it back
    NOT_UNIQUE = 16  # on a switch that repels, or where two meet


class Stability(IntEnum):
    ABSENT = 0
    STABLE = 1
    UNSTABLE = 2
    NON_HYPERBOLIC = 3  # and with no positive real part: the eigenvalues do not decide
    NOT_DIFFERENTIABLE = 4


class EquilibriumType(IntEnum):
    ABSENT = 0
    NODE = 1
    FOCUS = 2
    SADDLE = 3
    SADDLE_FOCUS = 4
    NON_HYPERBOLIC = 5
    NOT_DIFFERENTIABLE = 6
    CONTINUUM = 7  # one point of a line or surface of equilibria


class OnSwitch(IntEnum):
    """What kind of switch an equilibrium lies on."""

    NONE = 0  # or one at which the pieces agree
    KINK = 1  # the field is continuous, but has no Jacobian
    JUMP = 2  # it rests there by Filippov's rule
    MEETING = 3  # of several jumps, where that rule is not unique


class Connection(IntEnum):
    """What a cycle of infinite period is."""

    NONE = 0
    HOMOCLINIC = 1
    HETEROCLINIC = 2
    SADDLE_NODE = 3  # on the cycle


class PortraitLine(IntEnum):
    ABSENT = 0
    STABLE_CYCLE = 1
    UNSTABLE_CYCLE = 2
    LEAVING = 3  # a saddle's unstable manifold
    ARRIVING = 4  # its stable one
    ORBIT = 5


class Search(IntEnum):
    PENDING = 0
    SETTLED = 1
    INCOMPLETE = 2


class Obstacle(IntEnum):
    """Why a list of equilibria is not proved to be complete."""

    NONE = 0
    NOT_TRIED = 1  # the model is too large, or the store too old
    BUDGET = 2
    DEGENERATE = 3  # a line of equilibria, or a multiple root
    SINGULAR = 4  # a 0/0 point, a pole, a jump, or the edge of a function's domain


class LyapunovFunctionVerdict(IntEnum):
    PENDING = 0
    NONE_FOUND = 1
    GROWS = 2
    NO_MINIMUM = 3  # V is lower somewhere than at the equilibrium
    UNDEFINED = 4  # V has no value somewhere in the box
    NO_EQUILIBRIUM = 5


class Ending(IntEnum):
    """How a time series ends."""

    PENDING = 0
    COMPLETE = 1
    DIVERGED = 2
    FAILED = 3
    UNDERFLOW = 4  # format 1 only: a variable fell too far to be followed, and is 0 from then on
    COLLAPSED = 5
    EVENTS_PILE_UP = 6


class AttractorKind(IntEnum):
    """Those that are regimes too have the same values."""

    ABSENT = 0
    EQUILIBRIUM = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    HETEROCLINIC = 8
    COLLAPSED = 9
    CONTINUUM = 10  # a line or surface of equilibria


class Unlabelled(IntEnum):
    """The label of a start that has no attractor. Other labels are an attractor's index."""

    ESCAPED = -1
    UNDECIDED = -2
    NEUTRAL = -3  # it settles on something that attracts nothing, such as a saddle on an axis
    PENDING = -4
