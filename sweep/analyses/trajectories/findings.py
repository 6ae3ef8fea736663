"""The findings of [trajectories]: only the series that do not reach their end."""

from collections.abc import Iterator

from sweep.flags import Ending
from sweep.report.blocks import Section, counted, tally
from sweep.results.view import View

_WORDS = {
    Ending.DIVERGED: "diverged, and is NaN from then on",
    Ending.FAILED: "could not be continued, and is NaN from then on. [integrate] gives the reason",
    Ending.COLLAPSED: "ends where a nonnegative variable collapsed to zero",
    Ending.EVENTS_PILE_UP: "ends where events pile up, following each other ever faster",
    Ending.UNDERFLOW: (
        "had a variable fall too far to be followed: it is 0 from then on, and may be wrong"
    ),
}


def sections(view: View) -> Iterator[Section]:
    counts = tally(view, view.data("trajectories")["ending"])
    lines = [
        f"In {counted(counts[end], 'cell')} the series {words}."
        for end, words in _WORDS.items()
        if counts[end]
    ]
    if lines:
        yield Section("Trajectories", lines)
