"""A slider over given values, with a box in which any other can be typed."""

from collections.abc import Callable

import ipywidgets as widgets
import numpy as np

from kernels.table import Floats


class Slider:
    def __init__(self, words: str, values: Floats, on_change: Callable[[float], None]) -> None:
        self._values, self._on_change, self._quiet = values, on_change, False
        # By index, so that a long axis is not sent to the browser.
        self.handle = widgets.IntSlider(
            max=len(values) - 1,
            description=words,
            tooltip=words,
            readout=False,
            continuous_update=False,
            layout={"width": "215px"},
            style={"description_width": "75px"},
        )
        self.box = widgets.FloatText(layout={"width": "90px"})
        self.widget = widgets.HBox([self.handle, self.box])
        self.handle.observe(lambda change: self._moved(values[change.new]), "value")
        self.box.observe(lambda change: self._moved(change.new), "value")

    def show(self, value: float) -> None:
        self._quiet = True
        try:
            self.handle.value, self.box.value = int(np.abs(self._values - value).argmin()), value
        finally:
            self._quiet = False

    def _moved(self, value: float) -> None:
        if not self._quiet:
            self._on_change(float(value))
