"""What the figures share: colours, labels, legends and cells."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.image import PcolorImage
from matplotlib.patheffects import withStroke

from sweep.flags import Regime
from sweep.model import names
from sweep.plot import ticks
from sweep.results.outcomes import Outcome
from sweep.results.view import View

# After the colour-blind-safe schemes of Okabe and Ito, and of Paul Tol. A regime's further
# shades are for outcomes in which variables die out or diverge, and pale enough for curves to show.
SHADES = {
    Regime.PENDING: ["#FFFFFF"],
    Regime.EQUILIBRIUM: ["#A6D4F0", "#5C9FD1", "#B9A9E3", "#6CC4B8", "#DDEEFA"],
    Regime.PERIODIC: ["#E69F00", "#8C510A", "#F6DC9A"],
    Regime.QUASIPERIODIC: ["#009E73", "#99DDC8"],
    Regime.CHAOTIC: ["#882255", "#CC99BB"],
    Regime.HETEROCLINIC: ["#999933", "#CCCC88"],
    Regime.COLLAPSED: ["#B2472F", "#B2472F", "#E0A090", "#6B2A1C"],
    Regime.DIVERGED: ["#DDDDDD", "#DDDDDD", "#BDBDBD", "#CFC6B8"],
    Regime.UNDECIDED: ["#F7F056"],
    Regime.FAILED: ["#EE3377"],
}
# Cycles of 2, 3 and more peaks, or periods of the forcing.
_LOOPS = [
    *("#D55E00", "#4EB265", "#A50F15", "#7BC8C0", "#C994C7", "#1B5E3A"),
    *("#F4A582", "#6A51A3", "#B8D98A", "#DF65B0", "#3F6E8C", "#5C4033"),
]
LIFELESS = "#8A8A8A"
HALO = [withStroke(linewidth=2, foreground="white")]  # for what is dark on a dark map
SERIES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933"]
AREAS = [
    "#A6D4F0",
    "#0072B2",
    "#44AA99",
    "#CC6677",
    "#332288",
    "#117733",
    "#AA4499",
    "#882255",
    "#999933",
    "#BBBBBB",
]
WARM = ListedColormap(mpl.colormaps["YlOrBr"](np.linspace(0.12, 1.0, 256)))


def plain(text: str, width: int = 0) -> str:
    """A user's text, so that matplotlib reads no maths in it."""
    return (textwrap.fill(text, width) if width else text).replace("$", r"\$")


def symbol(view: View, name: str) -> str:
    """A parameter, variable or dimension as maths."""
    swept = view.axes.get(name, name)
    return f"${names.latex(swept)}{'' if swept == name else '(0)'}$"


def label(view: View, name: str) -> str:
    """The symbol, after the user's word for it if there is one."""
    swept = view.axes.get(name, name)
    word, unit = view.label(swept)
    if not word:
        return symbol(view, name)
    initial = "" if swept == name else "initial "
    return f"{initial}{plain(word, 40)} {symbol(view, name)}{plain(unit)}"


def setting(view: View, name: str, value: float) -> str:
    return plain(view.ticks(name).get(value, "")) or f"{symbol(view, name)} = {value:.6g}"


def name_slice(ax: Axes, view: View, held: Mapping[str, float]) -> None:
    parts = [setting(view, name, value) for name, value in held.items()]
    lines = (", ".join(parts[first : first + 3]) for first in range(0, len(parts), 3))
    ax.set_title("\n".join(lines), fontsize="medium")


def grid_axes(ax: Axes, view: View, shown: Sequence[str]) -> None:
    """Label and scale the x axis, and the y axis if two dimensions are shown."""
    for name, side in zip(shown, "xy", strict=False):
        ax.set(**{f"{side}label": label(view, name)})
        if named := view.ticks(name):
            ax.set(**{f"{side}label": ""})
            slant: Any = {"rotation": 30, "ha": "right"} if side == "x" else {}
            getattr(ax, f"set_{side}ticks")(
                list(named), [plain(word) for word in named.values()], **slant
            )
        elif view.is_log(name):
            ax.set(**{f"{side}scale": "log"})
        elif name in view.axes and view.tree.sizes.get(name, np.inf) <= 4:
            ax.set(**{f"{side}ticks": view.tree[name].values})
        else:
            ax.locator_params(axis=side, nbins=6)  # type: ignore[arg-type]


def outcome_colours(view: View, found: Sequence[Outcome]) -> dict[Outcome, tuple[str, str]]:
    """A colour and a legend entry for each outcome. Past the last shade they share one."""
    result = {}
    kinds = sorted({replace(outcome, multiple=0, peaks=0) for outcome in found})
    for given in found:
        if (loops := given.multiple or given.peaks) and not given.extinct:
            result[given] = _LOOPS[loops - 2], plain(given.words(view), 36)
            continue
        outcome = replace(given, multiple=0, peaks=0)
        shades, words = SHADES[outcome.regime], outcome.words(view)
        partial = [
            other
            for other in kinds
            if other.regime == outcome.regime
            and (other.extinct or other.escaped)
            and not other.is_lifeless(view)
        ]
        shade = partial.index(outcome) + 1 if outcome in partial else 0
        if len(partial) >= len(shades) and shade >= len(shades) - 1:
            shade = len(shades) - 1
            which = "other" if shade > 1 else "with"
            what = "variables" if outcome.escaped else "extinctions"
            words = f"{Outcome(outcome.regime).words(view)}, {which} {what}"
        result[given] = LIFELESS if outcome.is_lifeless(view) else shades[shade], plain(words, 36)
    return result


def edges(view: View, coordinate: xr.DataArray) -> np.ndarray:
    """The borders of the cells around ascending grid values."""
    log = view.is_log(str(coordinate.name))
    values = np.log(coordinate.values) if log else coordinate.values
    padded = np.concatenate([[2 * values[0] - values[1]], values, [2 * values[-1] - values[-2]]])
    middles = (padded[1:] + padded[:-1]) / 2
    return np.exp(middles) if log else middles


def paint(
    ax: Axes,
    view: View,
    data: xr.Dataset | xr.DataArray,
    shown: Sequence[str],
    values: np.ndarray,
    **options: Any,
) -> Any:
    """Colour the cells of a slice: a map for two axes, a strip for one."""
    x = edges(view, data[shown[0]])
    y = edges(view, data[shown[1]]) if len(shown) > 1 else np.array([0.0, 1.0])
    cells = np.ma.masked_invalid(values.reshape(len(x) - 1, -1).T)
    if len(shown) > 1 and not any(map(view.is_log, shown)):
        # On an even grid `pcolorfast` would resample in floats, which is several times slower.
        image = PcolorImage(ax, x, y, cells, extent=(x[0], x[-1], y[0], y[-1]), **options)
        image.sticky_edges.x[:], image.sticky_edges.y[:] = (x[0], x[-1]), (y[0], y[-1])
        ax.add_image(image)
        ax.update_datalim([(x[0], y[0]), (x[-1], y[-1])])
        ax.autoscale_view(tight=True)
        return image
    # As an image too, or a PDF would hold a shape for every cell.
    return ax.pcolormesh(x, y, cells, rasterized=True, **options)


def paint_categories(
    ax: Axes,
    view: View,
    data: xr.Dataset,
    shown: Sequence[str],
    codes: np.ndarray,
    colours: Sequence[Any],
) -> None:
    norm = Normalize(-0.5, len(colours) - 0.5)
    paint(ax, view, data, shown, codes, cmap=ListedColormap(colours), norm=norm)


def swatch(ax: Axes, colour: Any, words: str, **options: Any) -> None:
    """A legend entry for an area."""
    ax.fill([], [], facecolor=colour, edgecolor="0.4", linewidth=0.5, label=words, **options)


def legend(*panels: Axes) -> None:
    """One legend for the panels, outside them, so that it can hide no data.

    It is the last touch to every figure, so it also tidies the ticks.
    """
    entries: dict[str, Any] = {}
    for ax in panels:
        bars = [shown.colorbar.ax for shown in (*ax.images, *ax.collections) if shown.colorbar]
        for own in (*ax.get_shared_x_axes().get_siblings(ax), *bars):
            ticks.tidy(own)
        if old := ax.get_legend():
            old.remove()
        for artist in (*ax.patches, *ax.collections, *ax.lines):
            words = str(artist.get_label() or "")
            if words and not words.startswith(("_child", "_nolegend")):
                entries.setdefault(words, artist)
    if not entries:
        return
    figure: Any = panels[0].figure
    widths = [max(map(len, words.splitlines())) for words in entries]
    fitting = int(figure.get_figwidth() * 13 / (np.percentile(widths, 85) + 8))
    options: Any = {"frameon": False, "fontsize": "small", "ncols": min(max(fitting, 1), 6)}
    options |= {"handles": list(entries.values()), "labels": list(entries)}
    if len(panels) > 1:
        figure.legend(loc="outside lower center", **options)
    else:
        below = mpl.transforms.offset_copy(panels[0].transAxes, figure, y=-36, units="points")
        options["ncols"] = min(options["ncols"], 3)
        panels[0].legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **options
        )
