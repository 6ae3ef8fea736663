"""The explorer in a notebook: it passes clicks and sliders to a scene, and shows the result."""

import functools
import html
import math
import traceback
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets
import numpy as np
from IPython.display import display
from matplotlib.patheffects import withStroke

from kernels.codegen import cache
from sweep.errors import StudyError
from sweep.explorer import captions, panels
from sweep.explorer.canvas import WIDTH, Panel
from sweep.explorer.scene import Scene
from sweep.explorer.sliders import Slider
from sweep.explorer.still import Still
from sweep.plot import tex
from sweep.study.study import Study

_HEIGHT, _SERIES, _LEGEND_ROW = 414, 210, 17  # pixels
_RED = "#B2182B"
_WRAPPING = {"flex_flow": "row wrap"}


class Explorer:
    """What `sweep.explore` returns. Put it on the last line of a cell to show it."""

    @tex.switched_off()
    def __init__(self, scene: Scene) -> None:
        self._scene, self._still, self._mapped = scene, Still(), object()
        self._map = Panel(_HEIGHT, 0, self._action(scene.click_map)) if scene.chart else None
        self._portrait = Panel(_HEIGHT, 3 * _LEGEND_ROW, self._action(scene.click_portrait, True))
        legend = min(math.ceil(len(scene.model.names) / 2), 4) * _LEGEND_ROW
        self._series = Panel(_SERIES + legend, legend)
        self._panels = [panel for panel in (self._map, self._portrait, self._series) if panel]
        self._text = widgets.HTML(layout={"width": f"{WIDTH}px"})
        self._sliders = {
            name: Slider(
                captions.symbol(scene, name),
                scene.stops(name),
                self._action(functools.partial(self._slide, name)),
            )
            for name in scene.axes | scene.home
        }
        self._controls = self._make_controls()
        sliders = [slider.widget for slider in self._sliders.values()]
        figures = [panel.canvas for panel in self._panels]
        figures.insert(2, self._text)
        self._widget = widgets.VBox(
            [
                widgets.HBox(figures, layout=_WRAPPING),
                widgets.HBox(sliders, layout=_WRAPPING | {"max_height": "170px"}),
                widgets.HBox(list(self._controls.values()), layout=_WRAPPING),
                hider := widgets.HTML(layout={"display": "none"}),
            ],
            layout={"max_width": f"{2 * WIDTH + 60}px"},
        )
        # Only once a browser has answered: a notebook that was run without one needs its picture.
        self._series.canvas.on_msg(lambda *_: hider.set_trait("value", self._still.style))
        with np.errstate(all="ignore"):
            self._show()

    def study(self) -> Study:
        """The study of what is on screen: one cell, from the start of the newest orbit."""
        with np.errstate(all="ignore"):
            return self._scene.study()

    def _ipython_display_(self) -> None:
        # Without the widget's long description, which a saved notebook would show.
        display(self._widget._repr_mimebundle_() | {"text/plain": ""}, raw=True)
        self._still.show([panel.pixels() for panel in self._panels], self._text.value)

    def _make_controls(self) -> dict[str, Any]:
        scene, controls = self._scene, {}

        def add(name: str, kind: Any, act: Callable[[Any], None], width: int, **rest: Any) -> None:
            look = {"layout": {"width": f"{width}px"}, "style": {"description_width": "initial"}}
            controls[name] = kind(description=name, **look, **rest)
            action = self._action(act)
            controls[name].observe(lambda change: action(change.new), "value")

        if len(scene.charts) > 1:
            titles = [(chart.title, index) for index, chart in enumerate(scene.charts)]
            add("map", widgets.Dropdown, self._choose_map, 200, options=titles)
        for side, name in enumerate(("across", "up") if len(scene.model.names) > 2 else ()):
            act = functools.partial(self._choose_variable, side)
            add(name, widgets.Dropdown, act, 150, options=scene.model.names, index=side)
        box = {"placeholder": "automatic", "continuous_update": False}
        add("time shown", widgets.Text, scene.set_duration, 190, value=scene.duration, **box)
        tip = "Go back to the stored values, and remove the orbits from clicks"
        controls["reset"] = widgets.Button(description="Reset", tooltip=tip)
        controls["reset"].on_click(self._action(lambda _: scene.reset()))
        return controls

    def _slide(self, name: str, value: float) -> None:
        self._scene.move({name: value})

    def _choose_map(self, index: int) -> None:
        self._scene.chart = self._scene.charts[index]

    def _choose_variable(self, side: int, name: str) -> None:
        first, second = self._scene.plane
        self._scene.plane = (first, name) if side else (name, second)

    def _action(self, change: Callable[..., None], keep_frame: bool = False) -> Callable[..., None]:
        """A callback. Jupyter would put its errors into a log that nobody looks at."""

        def act(*arguments: Any) -> None:
            try:
                with (
                    np.errstate(all="ignore"),
                    cache.announcing(self._compiling),
                    tex.switched_off(),
                ):
                    change(*arguments)
                    self._show(keep_frame)
            except (Exception, KeyboardInterrupt) as error:
                self._fail(error)
            self._still.update([panel.pixels() for panel in self._panels], self._text.value)

        return act

    def _compiling(self, begun: bool) -> None:
        if begun:
            self._text.value = _paragraphs(["Compiling. This happens only once."])

    def _show(self, keep_frame: bool = False) -> None:
        scene = self._scene
        for name, slider in self._sliders.items():
            slider.show(scene.values[name])
        if self._map:
            self._show_map(self._map)
        # After a failure there is no frame worth keeping.
        keep_frame &= bool(self._portrait.ax.lines)
        panels.draw_portrait(self._portrait.ax, scene, keep_frame)
        panels.draw_series(self._series.ax, scene)
        self._text.value = (
            _paragraphs([captions.heading(scene)], "font-weight: bold")
            + _paragraphs(captions.cautions(scene), f"color: {_RED}; font-weight: bold")
            + _paragraphs(captions.verdicts(scene))
        )
        self._portrait.show(new_frame=not keep_frame)
        self._series.show()

    def _show_map(self, panel: Panel) -> None:
        """The map is drawn anew only for another slice. Else only the mark on it moves."""
        scene, chart = self._scene, self._scene.chart
        assert chart
        if self._mapped != (chart, scene.map_at):
            self._mapped = object()
            panel.renew()
            chart.draw(panel.ax, scene.view, scene.map_at)
            panel.ax.set(xlim=panel.ax.get_xlim(), ylim=panel.ax.get_ylim())
            panel.show()
            self._mapped = chart, scene.map_at
        ax = panel.ax
        while panel.overlay:
            panel.overlay.pop().remove()
        start = dict(zip(scene.model.names, scene.runs[-1].orbit.start, strict=True))
        place = [(start if chart.sampled else scene.values)[name] for name in chart.shown]
        halo = [withStroke(linewidth=3.5, foreground="white")]
        look: Any = {"color": "black", "animated": True, "path_effects": halo, "zorder": 20}
        if len(place) == 1:
            panel.overlay.append(ax.axvline(place[0], linewidth=1.2, **look))
        else:
            panel.overlay += ax.plot(*place, "o", markersize=9, fillstyle="none", **look)
        if scene.off_map:
            words = "This map does not apply\nto the cell shown."
            box = {"facecolor": "white", "edgecolor": _RED, "alpha": 0.9}
            look = {"ha": "center", "va": "center", "color": _RED, "bbox": box, "animated": True}
            panel.overlay.append(ax.text(0.5, 0.9, words, transform=ax.transAxes, **look))
        panel.show_overlay()

    def _fail(self, error: BaseException) -> None:
        """Say so, and take down the curves: they belong to other values than the sliders show."""
        said = isinstance(error, StudyError)
        words = str(error) if said else "".join(traceback.format_exception_only(error))
        self._text.value = _paragraphs([f"Error: {words}"], f"color: {_RED}; font-weight: bold")
        if not said:
            trace = html.escape("".join(traceback.format_exception(error)))
            self._text.value += f"<details><summary>Traceback</summary><pre>{trace}</pre></details>"
        for panel in (self._portrait, self._series):
            panels.wipe(panel.ax)
            panel.show()


def _paragraphs(lines: Iterable[str], look: str = "") -> str:
    look = f"margin: 0.4em 0; line-height: 1.35; {look}"
    return "".join(f'<p style="{look}">{html.escape(line)}</p>' for line in lines if line)
