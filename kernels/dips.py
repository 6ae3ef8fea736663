"""Following a population below the range of floating point.

A population that underflowed to zero could never recover, and a deep dip would pass for an
extinction. So a tiny variable is multiplied by `LIFT`, and its depth counts how often. Its
equation is linear in it there and its effect on the others is nil, so this changes nothing.
"""

from typing import Any

from kernels.pack import WIDTH, inline
from kernels.table import Layout, Status, Traits

LIFT = 2.0**100  # a power of two, so that lifting is exact
SUNK = 1e-150  # its square is still a normal number
TINY = 1e-60  # variables below this are lifted together, which keeps their ratios
RISEN = 1e-25
MAX_DEPTH = 32  # about 1e-1100: following it further would hold the step down for nothing


@inline
def follow_dips(lane: Any, at: Layout, traits: Traits) -> int:
    """Lift what has sunk and lower what has risen. ``lane[WIDTH * r]`` is the lane's row r."""
    sunk = risen = False
    ratios = 0
    for i in range(at.n):
        size, depth = abs(lane[WIDTH * (at.state + i)]), lane[WIDTH * (at.depth + i)]
        if traits.relative[i] and size > 0:
            sunk = sunk or size < SUNK
            risen = risen or (depth > 0 and size > RISEN)
            ratios += traits.singular[i] and depth > 0
    if risen and ratios > 1:
        # Lifting keeps x/y but not x/y**2, so this recovery may be of our own making.
        return Status.UNDERFLOW.value

    status = Status.RUNNING.value
    for i in range(at.n):
        value, depth = WIDTH * (at.state + i), WIDTH * (at.depth + i)
        size = abs(lane[value])
        if risen and lane[depth] > 0 and size > SUNK * LIFT:
            lane[value] /= LIFT
            lane[depth] -= 1
        elif sunk and traits.relative[i] and 0 < size < TINY:
            lane[value] *= LIFT
            lane[depth] += 1
            if lane[depth] >= MAX_DEPTH:
                status = Status.VANISHED.value
    return status
