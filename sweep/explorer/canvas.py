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

WIDTH = 468  # pixels: two fit side by side on a laptop
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 18, 24, 58  # around the axes
_DPI = 90


def _ipympl() -> Any:
    """Importing it makes it pyplot's backend, which would change the user's other figures."""
    before = mpl.get_backend()
    module = importlib.import_module("ipympl.backend_nbagg")
    if mpl.get_backend() != before:
        mpl.use(before)
    return module


class Panel:
    def __init__(
        self, height: int, legend: int, on_click: Callable[[float, float], None] | None = None
    ) -> None:
        """``legend`` is the part of the height that is kept free for one."""
        backend = _ipympl()
        self.figure = Figure((WIDTH / _DPI, height / _DPI), _DPI, facecolor="white")
        # Fixed margins: a layout engine is slow, and would move the axes under the mouse.
        self.figure.set_layout_engine("none")
        self.figure.subplots_adjust(
            _LEFT / WIDTH, (_BOTTOM + legend) / height, 1 - _RIGHT / WIDTH, 1 - _TOP / height
        )
        self.ax = self.figure.add_subplot()
        self.canvas = backend.Canvas(self.figure)
        backend.FigureManager(self.canvas, 0)
        self.canvas.header_visible = self.canvas.footer_visible = self.canvas.resizable = False
        # Else a frame that is drawn before the browser answers leaves the canvas empty for good.
        self.canvas.syncing_data_url = False
        self.canvas.layout.flex, self.canvas.toolbar_position = "none", "bottom"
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
        # Send whole frames. The browser drops one that is overtaken, and a difference would smear.
        self.canvas._force_full = True

    def _pressed(self, event: Any) -> None:
        zooming = self.canvas.widgetlock.locked()
        inside = self.ax.bbox.contains(event.x, event.y)
        if self._on_click and inside and event.button == MouseButton.LEFT and not zooming:
            self._on_click(*self.ax.transData.inverted().transform((event.x, event.y)).tolist())
