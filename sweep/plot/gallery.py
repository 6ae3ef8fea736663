"""Which figures a store gets, and saving them."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from sweep.flags import Regime
from sweep.plot import (
    basins,
    continuation,
    diagram,
    equilibria,
    maps,
    portraits,
    quantities,
    regions,
    sensitivity,
)
from sweep.plot.pages import MOST_PANELS, Page, finish, frame, panels_of
from sweep.results.outcomes import fates, outcomes
from sweep.results.view import View

_DPI = 200
_MAIN = (
    *("parameter_portrait", "basin_map", "orbit_diagram", "hysteresis", "sensitivity"),
    *("bifurcation_diagram", "regime_map", "stability_map", "equilibria", "basin_fractions"),
)


def main_figure(view: View, names: Sequence[str]) -> int:
    """Which of these says most. A map of two axes goes before a diagram along one of them."""
    flat = not view.has() or len(view.dimensions(view.data())) < 2
    order = [name for name in _MAIN if name in names and (flat or name != "bifurcation_diagram")]
    return names.index(order[0]) if order else 0


def painters(view: View) -> list[Callable[[View], Iterator[Page]]]:
    """What draws the figures that suit these results. They are independent of each other."""
    swept = bool(view.has() and view.dimensions(view.data()))
    suitable = {
        _map_pages: swept,
        _extreme_pages: swept,
        quantities.pages: True,
        sensitivity.pages: view.has("sensitivity"),
        equilibria.pages: view.has("equilibria"),
        continuation.pages: view.has("branches"),
        regions.pages: view.has("regions"),
        diagram.pages: True,
        basins.pages: view.has("basins"),
        portraits.pages: view.has("trajectories"),
    }
    return [painter for painter, suits in suitable.items() if suits]


def pages(view: View) -> Iterator[Page]:
    return (page for painter in painters(view) for page in painter(view))


def _map_pages(view: View) -> Iterator[Page]:
    cuts = panels_of(view, view.data(), maps.map_slice(view))
    palette = list({outcome for cut in cuts for outcome in outcomes(view, cut.of(fates(view)))[1]})
    flat = len(cuts[0].shown) == 1

    _, panels = frame(len(cuts), size=(4.6, 1.2) if flat else (4.2, 3.4))
    for ax, cut in zip(panels, cuts, strict=True):
        maps.draw_regimes(ax, view, cut, palette)
    yield finish(view, "regime_map", "The long-term behaviour of each cell.", panels)

    if any(outcome.regime == Regime.PERIODIC for outcome in palette):
        shown = ["both"] if len(cuts) > 1 else ["amplitude", "period"]
        drawn = [(cut, quantity) for cut in cuts for quantity in shown]
        _, panels = frame(len(drawn), size=(4.8, 3.6))
        for ax, (cut, quantity) in zip(panels, drawn, strict=True):
            maps.draw_cycles(ax, view, cut, view.variable(None), quantity, palette)
        caption = "Where there is a cycle: its amplitude, half its range, and its period."
        yield finish(view, "hopf_map", caption, panels)


def _extreme_pages(view: View) -> Iterator[Page]:
    variables, cut = view.variables[:MOST_PANELS], maps.map_slice(view, count=1)
    _, panels = frame(len(variables))
    for ax, variable in zip(panels, variables, strict=True):
        diagram.draw_extremes(ax, view, cut, variable)
    yield finish(view, "min_max_diagram", "The range of each variable on the attractor.", panels)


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
