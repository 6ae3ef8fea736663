import io
import itertools

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.texmanager import TexManager
from matplotlib.text import Text

import sweep
from sweep.plot import ticks
from sweep.plot.labels import label_points
from tests.support import SMALL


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


def test_a_matplotlibrc_that_asks_for_latex_breaks_no_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(TexManager, "make_dvi", lambda *_: pytest.fail("LaTeX was called"))
    study = SMALL | {"title": "5% of δ_1", "sweep": {"delta": [0.001, 0.03], "alpha": [1.99, 2]}}
    sweep.run(study, tmp_path / "plain", workers=1)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 12, "savefig.bbox": "tight"}):
        results = sweep.run(study, tmp_path / "styled", workers=1)
        sweep.plot.hopf_map(results, Figure().add_subplot()).figure.savefig(io.BytesIO())
        sweep.rerun(results, {"delta": 0.03, "alpha": 2})
        plt.savefig(io.BytesIO())
        plt.close()
        assert matplotlib.rcParams["text.usetex"]
    for path in (tmp_path / "plain/figures").iterdir():
        assert path.read_bytes() == (tmp_path / "styled/figures" / path.name).read_bytes()
