"""Our labels are plain text and mathtext, which LaTeX would choke on: δ, 5%, a_b."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.text import Text

_Arguments = ParamSpec("_Arguments")


@contextmanager
def switched_off() -> Iterator[None]:
    """`rc_context` would also undo the settings of a backend that is chosen within it."""
    before, mpl.rcParams["text.usetex"] = mpl.rcParams["text.usetex"], False
    try:
        yield
    finally:
        mpl.rcParams["text.usetex"] = before


def never_used_by(draw: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """For a figure that is shown later, under the user's own settings."""

    @functools.wraps(draw)
    def drawn(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Axes:
        with switched_off():
            ax = draw(*arguments, **options)
            ax.figure.findobj(Text)  # makes the first ticks, also of colour bars: others copy them
        for text in ax.findobj(Text):  # the user may have made the axes
            text.set_usetex(False)
        return ax

    return drawn
