"""Tick labels that are whole numbers in themselves, and that leave each other room."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN = range(-3, 5)  # powers of ten that are written out
_NOISE = 1e-9  # a constant must not be magnified until its rounding shows
_DIGIT = 0.66  # of the font's size


def words(values: Sequence[float]) -> list[str]:
    """With as many digits as tell them apart, and each with its own power of ten."""
    numbers = np.asarray(values, float)
    power = int(np.floor(np.log10(np.abs(numbers).max(initial=0.0) or 1.0)))
    scaled = numbers if power in _PLAIN else numbers / 10.0**power
    slack = 1e-4 * (np.ptp(scaled) if len(scaled) > 1 else 1.0)
    digits = next((k for k in range(15) if (np.abs(scaled.round(k) - scaled) <= slack).all()), 15)
    times = "" if power in _PLAIN else "×10" + str(power).translate(_RAISED)
    return [
        "0" if times and value == 0 else f"{value + 0.0:.{digits}f}{times}".replace("-", "−")
        for value in scaled.round(digits)
    ]


class _Whole(ScalarFormatter):
    def format_ticks(self, values: Any) -> list[str]:
        self.set_locs(values)  # for the position that a window shows under the pointer
        return words(values)

    def get_offset(self) -> str:
        return ""


class _Roomy(MaxNLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        room = 3 * axis.get_tick_space()  # in sizes of the font
        for count in (6, 5, 4, 3, 2):
            self.set_params(nbins=count)
            found = super().tick_values(vmin, vmax)
            width = _DIGIT * max(map(len, words(found)), default=0) + 1.2
            if len(found) < 2 or room * (found[1] - found[0]) >= width * abs(vmax - vmin):
                break
        return found


def tidy(ax: Axes) -> None:
    """On the linear axes whose ticks nobody has set."""
    low, high = ax.get_ylim()
    if ax.get_autoscaley_on() and abs(high - low) < _NOISE * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    for axis in (ax.xaxis, ax.yaxis, *([ax.zaxis] if hasattr(ax, "zaxis") else [])):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_Whole(useOffset=False))
    if ax.name != "3d" and isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        ax.xaxis.set_major_locator(_Roomy(steps=[1, 2, 2.5, 5, 10]))
