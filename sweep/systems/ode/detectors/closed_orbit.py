"""What is reported of a cycle, once a point on it is known."""

from dataclasses import replace

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics.rows import every, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.section import Section, same_point


def measured(
    section: Section,
    period: Floats,
    tolerance: Floats | float,
    error: Floats,
    attracting: Flags | bool = True,
) -> Verdict[FlowBatch]:
    """One more lap, from the section's origin on a cycle: the least period and the extremes."""
    batch, point, live = section.batch, section.origin, section.live
    radius = same_point(batch)
    lap = replace(section, horizon=2 * period).lap(point, tolerance, radius, measure=True)

    if batch.flow.stepper.layout.switches:  # one at zero is found just after it is passed
        lap.window.low[batch.flow.nonnegative & (lap.window.low < 0)] = 0.0
    peak = lap.window.peak
    noise = thresholds.SMALLEST_CYCLE * np.where(batch.relative, peak, batch.size)
    moves = live & (lap.window.extent > noise)
    moving, first = some(moves), (moves * (1 + (batch.flow.wrap == 0))).argmax(axis=1)
    valid = every(section.dying | live | (peak == 0)) & section.dying_shrink(point, lap.end)
    valid &= np.isfinite(lap.time) & (moving | (batch.forcing > 0))
    extinct = batch.flow.nonnegative & (~live | (~batch.relative & (peak <= noise)))
    verdict = Verdict.on(
        batch,
        valid,
        np.where(moving, Regime.PERIODIC, Regime.EQUILIBRIUM),
        **lap.window.summary(live & ~extinct),
        extinct=extinct,
        period=np.where(moving, lap.time, np.nan),
        error=error,
        peaks=np.maximum(lap.peaks[np.arange(len(first)), first], 1) * moving,
        attracting=attracting,
    )
    verdict.batch.coordinates[:] = np.where(live, point, batch.coordinates)[valid]
    return verdict
