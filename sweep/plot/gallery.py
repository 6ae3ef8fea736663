"""Which figures a store gets, and saving them."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib as mpl
from fontTools import subset
from matplotlib import image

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


def pages(view: View) -> Iterator[Page]:
    """The figures that suit these results, one at a time."""
    if view.has() and view.dimensions(view.data()):
        yield from _grid_pages(view)
    yield from quantities.pages(view)
    if view.has("sensitivity"):
        yield from sensitivity.pages(view)
    if view.has("equilibria"):
        yield from equilibria.pages(view)
    if view.has("branches"):
        yield from continuation.pages(view)
    if view.has("regions"):
        yield from regions.pages(view)
    yield from diagram.pages(view)
    if view.has("basins"):
        yield from basins.pages(view)
    if view.has("trajectories"):
        yield from portraits.pages(view)


def _grid_pages(view: View) -> Iterator[Page]:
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

    variables, cut = view.variables[:MOST_PANELS], maps.map_slice(view, count=1)
    _, panels = frame(len(variables))
    for ax, variable in zip(panels, variables, strict=True):
        diagram.draw_extremes(ax, view, cut, variable)
    yield finish(view, "min_max_diagram", "The range of each variable on the attractor.", panels)


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Leave out the font tables that a PDF never reads: trimming them is half of the drawing.

    matplotlib has no setting for it. Should fontTools rename its list, only the time is lost.
    """
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    count = len(dropped)
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        del dropped[count:]


def rendered(page: Page) -> dict[str, bytes]:
    """The page as PNG and PDF, by file name. The same results give the same bytes."""
    files = {}
    # Type 42 fonts, since many journals refuse matplotlib's default, type 3.
    with mpl.rc_context({"pdf.fonttype": 42}), _lean_fonts(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            page.figure.savefig(buffer, format=kind, dpi=_DPI, metadata=metadata)
            page.figure.set_layout_engine("none")  # once is enough, and it is slow
            files[f"{page.name}.{kind}"] = buffer.getvalue()
    return files


def parts(page: Page, picture: bytes) -> list[bytes]:
    """The page's parts, cut out of its PNG: that is far quicker than drawing them again."""
    pixels, found = image.imread(io.BytesIO(picture))[::-1], []
    for ax in page.parts:
        box, buffer = ax.get_tightbbox(), io.BytesIO()
        assert box
        left, bottom, right, top = (
            max(round(v * _DPI / page.figure.dpi), 0) for v in box.padded(2).extents
        )
        image.imsave(buffer, pixels[bottom:top, left:right][::-1].copy(), format="png")
        found.append(buffer.getvalue())
    return found
