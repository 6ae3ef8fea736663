"""Why a cell or a start has no verdict and what to do, and what to beware of in those that have."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.flags import Reason
from sweep.report.blocks import number
from sweep.results.view import View

_REASONS = {
    Reason.NONE: "undecided or failed. To see why, run the study again.",
    Reason.NOT_SETTLED: "undecided: still changing {limit}. {longer}",
    Reason.DEPENDS_ON_TIME: (
        "undecided: the model depends on t, and the state did not come to a lasting rest. No "
        "period was found that all of its forcing shares. If there is one, give forcing_period at "
        "the top of the study, and write repeated events with `every`."
    ),
    Reason.UNDERFLOW: (
        "undecided: a variable fell further than the release that made these results could follow. "
        "Run the study again."
    ),
    Reason.TOO_MANY_STEPS: (
        "failed: max_steps = {max_steps:,} steps were not enough, because the fastest process "
        "keeps them short. Under [{table}], raise max_steps, or leave the method at auto."
    ),
    Reason.SINGULAR: (
        "failed: the state met a division by zero, or the root or logarithm of a number that is "
        "not positive. {state}"
    ),
    Reason.NEGATIVE: "failed: a nonnegative variable went below zero, as under a constant harvest.",
    Reason.SLIDING: (
        "failed: the state crosses a jump back and forth, too fast or too narrowly to be "
        "followed. Replace the jump by a steep tanh."
    ),
    Reason.NOT_UNIQUE: (
        "failed: the state is on a switch where Filippov's rule gives more than one way on. Either "
        "both sides lead away from it: then move the start a little. Or two switches meet, and the "
        "jump at one depends on the other: then say what happens there, as a steep tanh would."
    ),
    Reason.EVENTS_PILE_UP: (
        "failed: events followed each other ever faster, or set each other off without end. "
        "`time` says when. Let an event take the state clear of its own condition."
    ),
    Reason.GROWING: (
        "undecided: a variable was still growing {limit}. If it is an angle, give it `wrap`. "
        "{longer}"
    ),
    Reason.ON_SADDLE: (
        "undecided: the state rests on an unstable equilibrium. Either the start lies exactly on "
        "it, or on the border of two basins, as a symmetric one may, or the way out is lost in "
        "rounding. Move the start a little."
    ),
    Reason.CREEPING: (
        "undecided: the state creeps along a direction that has next to no rate of its own, as on "
        "a bifurcation. A longer run would hardly help: move a parameter off this exact value."
    ),
    Reason.TRANSIENT: (
        "undecided: still chaotic, but a run at the same parameters was seen to leave such chaos, "
        "so it is a transient. Where it ends, a far longer run of [integrate] may show: give that "
        "a large t_end, and raise max_steps."
    ),
    Reason.LOST_DIGITS: (
        "failed: the state came within rounding of a border that it cannot cross, such as x = pi "
        "under sin(x), and was later pushed away from it. Rounding would decide when it leaves, "
        "and on which side. Make the distance to that border a variable, with its own equation."
    ),
    Reason.OUT_OF_RANGE: (
        "failed: a variable grew past 1e154 and cannot be followed further, but its rate is "
        "still changing and may yet bring it back. If the forcing repeats, give forcing_period at "
        "the top of the study. To count such growth as divergence, give `escape` under [{table}]."
    ),
    Reason.TOO_MANY_ATTRACTORS: "undecided: their cell has more attractors than can be listed.",
}
_KEEP = "Keep the starts where the equations have a value."
FINAL = "`final` holds that state: check the equations there."
_SLACK = 1e-4  # of the bounds' width: less is the error of the steps


def explained(view: View, table: str, reason: int, state: str = _KEEP) -> str:
    """The end of a sentence about cells or starts of the analysis ``table``.

    ``state`` is the advice for one that met a place where the equations have no value.
    """
    options = view.study[table]
    t_end = options.get("t_end")
    return _REASONS[Reason(reason)].format(
        table=table,
        max_steps=options["max_steps"],
        limit=f"at t_end = {t_end:g}" if t_end else "when the budget of work was spent",
        longer=(
            f"For a longer run, raise t_end under [{table}], or leave it out."
            if t_end
            else f"For a longer run, give a t_end under [{table}], and raise max_steps."
        ),
        state=state,
    )


def outside_bounds(
    view: View, low: xr.DataArray, high: xr.DataArray
) -> Iterator[tuple[str, int, str]]:
    """For each variable that leaves its bounds: its name, how often it does, and how far."""
    for name, options in view.study["variables"].items():
        if "bounds" not in options or "wrap" in options or name not in low["variable"].values:
            continue
        (first, last), slack = options["bounds"], _SLACK * np.ptp(options["bounds"])
        lows, highs = (np.ravel(ends.sel(variable=name).values) for ends in (low, high))
        below, above = lows < first - slack, highs > last + slack
        if (below | above).any():
            furthest = highs[above].max() if above.any() else lows[below].min()
            words = (
                f"it reaches {number(furthest)}, and its bounds are {number(first)} to "
                f"{number(last)}. Widen them; or, if the model cannot go there, rounding has "
                "carried it out, and that result is wrong."
            )
            yield view.called(name), int((below | above).sum()), words
