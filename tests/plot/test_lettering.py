import io
import itertools
import re
import zlib

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

from sweep.plot import gallery, ticks
from sweep.plot.labels import label_points
from sweep.plot.pages import Page


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 1e6, 2e6], ["0", "1×10⁶", "2×10⁶"]),
        ([-0.5, 0, 0.25], ["−0.50", "0.00", "0.25"]),
        ([1.00001, 1.00002], ["1.00001", "1.00002"]),
    ],
)
def test_each_tick_is_a_whole_number_in_itself(values, expected):
    assert ticks.words(values) == expected


def test_crowded_points_all_keep_their_names_apart():
    ax = Figure().add_subplot(xlim=(0, 1), ylim=(0, 1))
    for k, name in enumerate(["H", "LP", "BT", "GH", "PD", "CP"]):
        ax.plot(0.5 + 0.004 * k, 0.5, "o", gid=name)
    label_points(ax)
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).padded(-1.5) for text in ax.texts]
    assert len(boxes) == 6
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    markers = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    assert not any(box.count_contains(markers) for box in boxes)


def test_a_pdf_has_the_true_outlines_though_an_earlier_one_used_the_font():
    """Subsetting renumbers the parts of an accented letter."""
    whole = TTFont(findfont("DejaVu Sans"))["glyf"]
    for words in ("abcé", "é"):
        figure = Figure()
        figure.text(0, 0, words)
        pdf = gallery.rendered(Page("page", "", figure))["page.pdf"]
        stream = re.search(rb"/Length1 .*?stream\n(.*?)endstream", pdf, re.S)[1]
        part = TTFont(io.BytesIO(zlib.decompress(stream)))["glyf"]
        drawn, true = (list(font["eacute"].getCoordinates(font)[0]) for font in (part, whole))
        assert drawn == true
