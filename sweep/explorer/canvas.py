"""A figure in the notebook that answers clicks, and that pyplot knows nothing of."""

import importlib
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import MouseButton
from matplotlib.figure import Figure
from numpy.typing import NDArray

_DPI = 90
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 12, 22, 48  # points, around the axes


def _ipympl() -> Any:
    """Importing it makes it pyplot's backend, which would change the user's other figures."""
    before = mpl.get_backend()
    module = importlib.import_module("ipympl.backend_nbagg")
    if mpl.get_backend() != before:
        mpl.use(before)
    return module


class Panel:
    def __init__(
        self, size: tuple[float, float], on_click: Callable[[float, float], None] | None = None
    ) -> None:
        backend = _ipympl()
        self.figure = Figure(size, _DPI, facecolor="white", layout="none")
        self.ax = self.figure.add_subplot()
        self.canvas = backend.Canvas(self.figure)
        backend.FigureManager(self.canvas, 0)
        self.canvas.header_visible = self.canvas.footer_visible = self.canvas.resizable = False
        self.canvas.layout.flex = "none"
        self.overlay: list[Artist] = []
        """Animated artists, which `show_overlay` draws without drawing what is beneath them."""
        self._on_click, self._beneath = on_click, None
        self.canvas.mpl_connect("button_press_event", self._pressed)
        self.canvas.mpl_connect("draw_event", self._drawn)

    def renew(self) -> None:
        """Empty axes, for a figure that brings a colour bar or a layout of its own."""
        self.figure.clear()
        self.figure.set_layout_engine("constrained")
        self.ax, self.overlay = self.figure.add_subplot(), []

    def fit(self) -> None:
        """Leave room for the legend. A layout engine would double the time of a click."""
        width, height = 72 * self.figure.get_size_inches()
        legend, bottom = self.ax.get_legend(), float(_BOTTOM)
        if legend:
            bottom += legend.get_window_extent().height * 72 / self.figure.dpi
        self.figure.subplots_adjust(
            _LEFT / width, min(bottom / height, 0.6), 1 - _RIGHT / width, 1 - _TOP / height
        )

    def show(self, new_frame: bool = True) -> None:
        """Draw now. `draw_idle` would wait for the browser, and hide an error from the caller."""
        if new_frame:
            self.canvas.toolbar.update()  # its Home button must not lead to an earlier frame
        self.canvas.draw()
        self.figure.set_layout_engine("none")

    def show_overlay(self) -> None:
        self.canvas.restore_region(self._beneath)
        self._draw_overlay()
        self.canvas.blit()

    def pixels(self) -> NDArray[np.uint8]:
        return np.asarray(self.canvas.buffer_rgba())

    def _drawn(self, _: Any) -> None:
        if not self.canvas.is_saving():
            self._beneath = self.canvas.copy_from_bbox(self.figure.bbox)
            self._draw_overlay()

    def _draw_overlay(self) -> None:
        for artist in self.overlay:
            self.ax.draw_artist(artist)

    def _pressed(self, event: Any) -> None:
        zooming = self.canvas.widgetlock.locked()
        inside = self.ax.bbox.contains(event.x, event.y)
        if self._on_click and inside and event.button == MouseButton.LEFT and not zooming:
            self._on_click(*self.ax.transData.inverted().transform((event.x, event.y)).tolist())
