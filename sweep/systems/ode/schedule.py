"""How long each round is, when the slow tests are made, and when a cell's run is over."""

import math

import numpy as np

from kernels import table
from kernels.methods.control import STALL
from kernels.table import Flags, Floats
from sweep.dynamics.system import Trigger
from sweep.numerics.rows import every
from sweep.systems.ode import thresholds
from sweep.systems.ode.history import History

_ROUND_GROWTH = Trigger(0.5)  # of the steps so far, so that the detectors cost little beside them
_AGE_GROWTH = Trigger(3)  # from one round of the slow tests to the next
_LEAP = Trigger(1e3)  # times the time so far: at rest, nothing else would end a round
_FEWEST_STEPS = 16  # in a forcing's period, or up to t_end: means are interpolated between them
_OLDEST = 20  # ages: those of a cell that oscillates, or that depends on t in no known way


def limit_time(batch: History) -> None:
    """Set where the next round stops at the latest, and its longest and shortest step."""
    rows, t_end = batch.table, batch.options.t_end
    end = np.where(batch.t < t_end / 2, t_end / 2, t_end) if t_end else thresholds.FOR_EVER
    rows[:, table.STOP] = np.minimum(_LEAP * np.maximum(batch.t, batch.time_scale), end)
    longest = np.where(batch.forcing > 0, batch.forcing, t_end or math.inf) / _FEWEST_STEPS
    rows[:, table.MAX_STEP] = np.minimum(longest, batch.options.dt or math.inf)
    usual = np.fmin(batch.t / rows[:, table.TAKEN], batch.time_scale)
    rows[:, table.MIN_STEP] = STALL * np.minimum(usual, rows[:, table.MAX_STEP])


def steps_of_round(batch: History) -> Floats:
    steps = np.clip(batch.tried, thresholds.FIRST_ROUND, thresholds.SHORT_ROUND)
    steps = np.maximum(steps, _ROUND_GROWTH * batch.tried)
    # The stiff method is costly, so after a late change it has to prove itself in short rounds.
    trial = np.maximum(batch.tried - batch.explicit_steps, thresholds.SHORT_ROUND)
    return np.where(batch.stiff, np.minimum(steps, trial), steps)


def plan_tests(batch: History) -> None:
    """After a round: say whether it was the last, and whether the slow tests are due."""
    t_end, age = batch.options.t_end, batch.age
    batch.last = (batch.t >= (t_end or thresholds.FOR_EVER)) | batch.out_of_steps
    if t_end is None:
        old = batch.ever.half_oscillations >= _OLDEST * thresholds.AGE_HALF_OSCILLATIONS
        wait = np.maximum(batch.last_switch, batch.faded) / batch.t
        batch.last |= old & ~(batch.waiting & (wait * batch.tried < batch.options.max_steps))
        batch.last |= _has_shown_all(batch) & ~batch.waiting
    batch.thorough = batch.last | ((age >= batch.due) & (t_end is None))
    batch.due = np.where(batch.thorough, _AGE_GROWTH * age, batch.due)
    batch.thorough |= batch.leapt & (t_end is None)  # they take too few steps to age


def _has_shown_all(batch: History) -> Flags:
    """Whether a longer run would be no use."""
    frozen = every(batch.tail.extent <= thresholds.NOISE * batch.size)
    done = (frozen | batch.stiff) & (batch.t > thresholds.AGES * batch.time_scale)
    # The stiff method crosses a smooth stretch in few steps, unless rounding holds it.
    steps = np.minimum(batch.tail.steps, batch.tried - batch.explicit_steps)
    held = (steps > thresholds.AGE_STEPS / 2) & (batch.tail.half_oscillations < thresholds.MONOTONE)
    held &= ~batch.timed & (batch.mean_step < 0.5 * batch.table[:, table.MAX_STEP])
    # Of a cell that depends on t in no known way, only a rest could be recognised.
    patience = 1 if batch.flow.structure.keeps_switching else _OLDEST / 2
    unknown = batch.lasting & (batch.forcing == 0) & (batch.age >= patience)
    return np.asarray(done | (batch.stiff & held) | unknown)
