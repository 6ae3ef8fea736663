"""Which figures a store gets, and saving them."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from sweep.plot.pages import Page
from sweep.results.view import View

_DPI = 200


def painters(view: View) -> list[Callable[[View], Iterator[Page]]]:
    """What draws the figures of these results. They are independent of each other."""
    return [painter for own in view.offered("figures", "PAINTERS") for painter in own]


@contextmanager
def settings() -> Iterator[None]:
    """For making pages and saving them. A user's matplotlibrc has no say in those."""
    # Type 42 fonts, since many journals refuse matplotlib's default, type 3. A title whose
    # height is given is not placed anew, by measuring its whole panel, at every drawing.
    own: Any = ["default", {"pdf.fonttype": 42, "axes.titley": 1.0}]
    with matplotlib.style.context(own), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def rendered(page: Page) -> dict[str, bytes]:
    """The page as PNG and PDF, by file name. The same results give the same bytes."""
    figure, pdf = page.figure, io.BytesIO()
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    with settings():
        canvas.draw()
        figure.set_layout_engine(None)  # with any engine, saving draws everything twice
        png = _png(np.asarray(canvas.buffer_rgba()))
        figure.savefig(pdf, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
    return {f"{page.name}.png": png, f"{page.name}.pdf": pdf.getvalue()}


def parts(page: Page) -> list[bytes]:
    """The parts of a page that was `rendered`, cut out of it: far quicker than drawing them."""
    canvas: Any = page.figure.canvas
    pixels, found = np.asarray(canvas.buffer_rgba())[::-1], []
    for ax in page.parts:
        box = ax.get_tightbbox()
        assert box
        left, bottom, right, top = (max(round(v), 0) for v in box.padded(4).extents)
        found.append(_png(pixels[bottom:top, left:right][::-1]))
    return found


def _png(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(pixels).convert("RGB").save(buffer, "png", dpi=(_DPI, _DPI), compress_level=2)
    return buffer.getvalue()
