"""Which cells take the stiff method. A step's length times the fastest rate decides."""

import numpy as np

from kernels import table
from kernels.table import Floats
from sweep.dynamics.system import Trigger
from sweep.numerics.rows import largest
from sweep.systems.ode import scales
from sweep.systems.ode.history import History

STIFF = Trigger(13)  # times the method's root of the tolerance: four times what accuracy allows
STILL_STIFF = Trigger(0.1)  # on average. A stiff step costs about as much as a burst of RK4


def choose_methods(batch: History, steps: Floats) -> None:
    """After these ``steps``, change the method of each cell that the other would suit better.

    A step that is long beside the fastest rate is kept short only by the method's stability.
    """
    if batch.options.method != "auto" or not steps.any():
        return
    rows, stiff, order = batch.table, batch.stiff, batch.flow.stepper.order
    long = np.minimum(STIFF * rows[:, table.TOLERANCE] ** (1 / order), order / 3)
    chosen = stiff & (rows[:, table.FAST_TIME] >= STILL_STIFF * steps)
    chosen &= ~(batch.window.mean_step < batch.explicit_step)  # explicit steps were longer
    if (cells := ~stiff & (steps > 0)).any():
        batch.explicit_steps[cells] = batch.tried[cells]
        batch.explicit_step[cells] = batch.mean_step[cells]
        jacobian = batch.flow.jacobian(batch.t[cells], batch.x[cells], batch.p[cells])
        calm = batch.absent | (batch.logged & batch.flow.structure.invariant)
        rate = scales.spectral_radius(jacobian, np.where(calm, 0.0, batch.size)[cells])
        if (deep := calm & batch.logged).any():  # a power y^k can still make log y stiff
            z, nudge = batch.coordinates, np.cbrt(np.finfo(float).eps)
            change = np.where(deep, np.abs(batch.rates(z + nudge * deep) - batch.rates(z)), 0.0)
            rate = np.fmax(rate, largest(change)[cells] / nudge)
        chosen[cells] = rate * rows[cells, table.STEP] > long[cells]
    rows[:, table.STIFF], rows[:, table.FAST_TIME] = chosen, 0.0
