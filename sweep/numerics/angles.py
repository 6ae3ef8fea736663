"""Variables that go round."""

import numpy as np

from kernels.table import Floats


def nearest_turns(change: Floats, turn: Floats) -> Floats:
    """The whole turns nearest to a change of state; 0 where ``turn`` is 0, as for no angle."""
    if not np.count_nonzero(turn):
        return np.zeros(np.shape(change))
    return np.where(turn > 0, turn * np.round(change / turn), 0.0)
