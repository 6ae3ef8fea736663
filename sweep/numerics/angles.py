"""Variables that go round."""

import numpy as np

from kernels.table import Floats


def on_circle(x: Floats, turn: Floats, radius: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Two coordinates for each angle among the columns of ``x``."""
    phase = 2 * np.pi * x[:, turn > 0] / turn[turn > 0]
    return radius * np.cos(phase), radius * np.sin(phase)


def nearest_turns(change: Floats, turn: Floats) -> Floats:
    """The whole turns nearest to a change of state; 0 where ``turn`` is 0, as for no angle."""
    if not np.count_nonzero(turn):
        return np.zeros(np.shape(change))
    return np.where(turn > 0, turn * np.round(change / turn), 0.0)
