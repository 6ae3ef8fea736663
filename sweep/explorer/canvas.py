"""A figure in the notebook that answers clicks, and that pyplot knows nothing of."""

import importlib
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import MouseButton
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import NDArray

WIDTH = 468  # pixels: two fit side by side on a laptop
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 18, 24, 58  # around the axes
_SLACK = 16  # of the margin below the axes, into which a legend may reach
_DPI = 90
# Not quite opaque, so that each frame is sent whole. The browser drops one that is overtaken, and
# a difference would then smear.
_PAPER = ("white", 254 / 255)
_LABELS = 24, 62  # from the axes to the labels of x and y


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
        self.figure = Figure((WIDTH / _DPI, height / _DPI), _DPI, facecolor=_PAPER)
        # Fixed margins: a layout engine is slow, and would move the axes under the mouse.
        self.figure.set_layout_engine("none")
        self.figure.subplots_adjust(
            _LEFT / WIDTH, (_BOTTOM + legend) / height, 1 - _RIGHT / WIDTH, 1 - _TOP / height
        )
        self.ax = self.figure.add_subplot()
        # Fixed too: to find room for a label, matplotlib lays out all the ticks once more.
        self.ax.xaxis.set_label_coords(0.5, -_LABELS[0] / self.ax.bbox.height)
        self.ax.yaxis.set_label_coords(-_LABELS[1] / self.ax.bbox.width, 0.5)
        strip = Bbox.from_bounds(0, 0, 1, (legend + _SLACK) / height)
        self._strip = TransformedBbox(strip, self.figure.transFigure) if legend else None
        self._legends: dict[tuple[str, ...], Any] = {}
        self.canvas = backend.Canvas(self.figure)
        backend.FigureManager(self.canvas, 0)
        self.canvas.header_visible = self.canvas.footer_visible = self.canvas.resizable = False
        # Else a frame that is drawn before the browser answers leaves the canvas empty for good.
        self.canvas.syncing_data_url = False
        self.canvas.layout.flex, self.canvas.toolbar_position = "none", "left"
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
        if self._strip and (legend := self.ax.get_legend()):
            legend.set_animated(True)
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
            self._draw_legend()
            self._beneath = self.canvas.copy_from_bbox(self.figure.bbox)
            self._draw_overlay()

    def _draw_legend(self) -> None:
        """From its pixels, if it was drawn before: laying it out is a sixth of a click's time."""
        legend = self.ax.get_legend()
        if not legend or not legend.get_animated():
            return
        key = (str(self.figure.dpi), *(text.get_text() for text in legend.get_texts()))
        if key in self._legends:
            self.canvas.restore_region(self._legends[key])
        else:
            self.ax.draw_artist(legend)
            self._legends[key] = self.canvas.copy_from_bbox(self._strip)

    def _draw_overlay(self) -> None:
        for artist in self.overlay:
            self.ax.draw_artist(artist)

    def _pressed(self, event: Any) -> None:
        zooming = self.canvas.widgetlock.locked()
        inside = self.ax.bbox.contains(event.x, event.y)
        if self._on_click and inside and event.button == MouseButton.LEFT and not zooming:
            self._on_click(*self.ax.transData.inverted().transform((event.x, event.y)).tolist())
