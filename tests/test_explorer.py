"""The explorer on the Hopf normal form, whose orbits are known in closed form."""

import base64
import io
import sys
from pathlib import Path

import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from matplotlib import image
from matplotlib.backend_bases import MouseButton, MouseEvent
from matplotlib.figure import Figure

import sweep
from sweep.explorer import captions
from sweep.explorer.scene import MOST_ORBITS, Scene
from sweep.flags import Stability

STUDY = {
    "equations": {"x": "growth*(x - c) - w*y", "y": "w*(x - c) + growth*y"},
    "definitions": {"growth": "mu - a*((x - c)^2 + y^2)"},
    "parameters": {"c": 0.5},
    "initial": {"x": 0.6, "y": 0},
    "sweep": {
        "a": [1, 2, 4],
        "mu": {"from": -0.5, "to": 1, "points": 16},
        "w": {"from": 1, "to": 2.5, "points": 16},
    },
    "integrate": {},
}
AT = {"a": 1, "mu": 0.5, "w": 2}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explored")
    sweep.run(STUDY, folder, figures=False, workers=1, quiet=True)
    return sweep.open(folder)


@pytest.fixture(autouse=True)
def _as_in_the_widget():
    with np.errstate(all="ignore"):
        yield


def exact(t, start, a, mu, w, c=0.5):
    z = complex(start[0] - c, start[1])
    z = z * np.exp((mu + 1j * w) * t) / np.sqrt(1 + a * abs(z) ** 2 * np.expm1(2 * mu * t) / mu)
    return np.column_stack([c + z.real, z.imag])


def assert_follows(orbit, start, **parameters):
    np.testing.assert_allclose(orbit.states, exact(orbit.t, start, **parameters), atol=1e-5)


def press(panel, x, y):
    pixel = panel.ax.transData.transform((x, y))
    event = MouseEvent("button_press_event", panel.canvas, *pixel, MouseButton.LEFT)
    panel.canvas.callbacks.process(event.name, event)


@pytest.fixture(scope="module")
def used(results):
    """The widget after a user's clicks, and the pictures that it gave the notebook."""
    InteractiveShell.instance()
    try:
        with capture_output() as shown:
            explorer = sweep.explore(results, AT)
            explorer._ipython_display_()
            press(explorer._map, 0.8, 1.2)
            explorer._sliders["a"].handle.value = 2
            explorer._sliders["c"].box.value = 0.3
            press(explorer._portrait, 0.1, 0.2)
    finally:
        InteractiveShell.clear_instance()
    return explorer, [output.data for output in shown.outputs if "image/png" in output.data]


def test_a_click_shows_the_nearest_cell(results):
    scene = Scene(results, AT)
    scene.click_map(0.38, 1.52)
    (run,) = scene.runs
    assert_follows(run.orbit, (0.6, 0), a=1, mu=0.4, w=1.5)
    np.testing.assert_allclose(np.hypot(*(run.cycle - (0.5, 0)).T), np.sqrt(0.4), rtol=1e-4)
    assert next(captions.verdicts(scene)).startswith("Stored verdict: cycle, period 4.188")
    np.testing.assert_allclose(scene.equilibria["state"], [[0.5, 0]], atol=1e-9)
    assert scene.equilibria["stability"].tolist() == [Stability.UNSTABLE]

    scene.click_map(-0.3, 1.5)
    assert scene.runs[0].cycle is None
    assert scene.equilibria["stability"].tolist() == [Stability.STABLE]


def test_a_value_off_the_grid_is_computed_and_flagged(results):
    scene = Scene(results, AT)
    scene.move({"c": 0.25})
    assert_follows(scene.runs[0].orbit, (0.6, 0), **AT, c=0.25)
    np.testing.assert_allclose(scene.equilibria["state"], [[0.25, 0]], atol=1e-9)
    assert next(captions.verdicts(scene)).startswith("Computed now: cycle, period 3.141")
    assert "computed at c = 0.5" in next(captions.cautions(scene))

    scene.reset()
    assert scene.runs[0].stored
    assert not list(captions.cautions(scene))


def test_the_oldest_click_gives_way(results):
    scene = Scene(results, AT)
    for y in range(1, MOST_ORBITS + 1):
        scene.click_portrait(0, y)
    assert [run.orbit.start[1] for run in scene.runs] == [0, *range(2, MOST_ORBITS + 1)]


def test_the_study_of_the_screen_gives_its_orbit(used, run):
    explorer, _ = used
    assert explorer._map.ax.get_title() == "$a$ = 4"

    series = run(explorer.study().to_dict())["trajectories"]
    t, states = series["t"].values, series["state"].values
    np.testing.assert_allclose(states[0], (0.1, 0.2), atol=0.01)  # a click is a whole pixel
    np.testing.assert_allclose(states, exact(t, states[0], a=4, mu=0.8, w=1.2, c=0.3), atol=1e-5)
    np.testing.assert_allclose(explorer._series.ax.lines[0].get_ydata(), states[:, 0], atol=1e-5)


def test_a_time_that_is_no_number_is_refused(results):
    scene = Scene(results, AT)
    scene.set_duration("long")
    with pytest.raises(sweep.StudyError, match=r"'long'\. Give a number above 0"):
        scene.study()


def test_only_what_is_shown_is_read(results, monkeypatch):
    assert results["regime"].chunks == ((1, 1, 1), (16,), (16,))
    keys, read = [], Path.read_bytes

    def counted(path):
        keys.append(path.as_posix())
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", counted)
    scene = Scene(results, AT | {"a": 2})
    scene.chart.draw(Figure().add_subplot(), scene.view, scene.map_at)
    scene.click_map(0.8, 1.2)
    assert scene.runs[0].stored
    assert {key.split("/c.")[1][0] for key in keys if "/c." in key} == {"1"}


def test_the_picture_for_a_saved_notebook_follows_the_clicks(used):
    explorer, (first, *_, last) = used
    assert "period 3.14" in first["text/html"]  # 2 pi / w
    assert "period 5.23" in last["text/html"]
    picture = image.imread(io.BytesIO(base64.b64decode(last["image/png"])))
    drawn = explorer._map.pixels()
    np.testing.assert_array_equal((255 * picture[:, : drawn.shape[1]]).round(), drawn)


def test_without_the_extra_the_error_says_how_to_install_it(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipympl", None)
    with pytest.raises(ModuleNotFoundError, match=r'needs ipympl.*pip install "\.\[explore\]"'):
        sweep.explore(results)
