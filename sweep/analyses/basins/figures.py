"""Figures of [basins]: which start goes where, and how the shares change with the parameters."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from sweep.analyses.basins.attractors import FACTS, UNLABELLED, attractor_words
from sweep.analyses.equilibria.figures import equilibria_of
from sweep.errors import StudyError
from sweep.flags import AttractorKind, Regime, Unlabelled
from sweep.plot import plane, style
from sweep.plot.charts import Chart, over
from sweep.plot.pages import MOST_PANELS, Page, page, panels_of
from sweep.plot.public import public
from sweep.report.hover import MAP_POINTS, hover_map
from sweep.results.view import At, Slice, View

__all__ = ["basin_fractions", "basin_map", "fraction_map"]
_OTHER_COLOURS: dict[int, str] = {
    Unlabelled.ESCAPED: "#EEEEEE",
    Unlabelled.UNDECIDED: style.SHADES[Regime.UNDECIDED][0],
    Unlabelled.NEUTRAL: "#F6DFF0",
    Unlabelled.PENDING: "#FFFFFF",
}
_MOST_SAMPLES = 20_000
_BARS = 8  # with no more cells than this, bands between them would be a guess


@public
def basin_map(ax: Axes, view: View, *, at: At = None) -> None:
    """Each start, coloured by its attractor, with the attractors and saddles on top."""
    _draw_map(ax, view, _map_slice(view, at))


@public
def basin_fractions(ax: Axes, view: View, *, at: At = None) -> None:
    """The share of each basin, as stacked bands along one parameter, with standard errors."""
    _draw_bands(ax, view, view.slice(view.data("basins")["fraction"], 1, at))


@public
def fraction_map(ax: Axes, view: View, *, at: At = None, attractor: int = 0) -> None:
    """The share of one attractor's basin, over two parameters."""
    fraction = view.data("basins")["fraction"]
    cut = view.slice(fraction, 2, at)
    if len(cut.shown) < 2:
        raise StudyError("this figure needs two swept parameters. For one, use basin_fractions.")
    if attractor not in range(fraction.sizes["attractor"]):
        raise StudyError(
            f"there is no attractor {attractor}. They run from 0 to "
            f"{fraction.sizes['attractor'] - 1}."
        )
    _draw_share(ax, view, cut, attractor)


def _pages(view: View) -> Iterator[Page]:
    data = view.data("basins")
    if "fraction" not in data:  # the run has not come this far
        return
    swept, cut = view.dimensions(data["fraction"]), _map_slice(view, None)
    # Over many cells of parameters, a few scatters of samples say less than the shares do.
    if cut.shown or ("start" in data and data["entropy"].size <= 2 * MOST_PANELS):
        panels = [(own,) for own in panels_of(view, data["label"], cut)]
        caption = "Each start, coloured by its attractor."
        yield page(view, "basin_map", caption, _draw_map, panels, (4.2, 3.8), rank=9)

    caption, cut = "The share of the starts in each basin.", view.slice(data["fraction"], 1)
    yield page(view, "basin_fractions", caption, _draw_bands, [(cut,)], rank=1)

    if len(swept) > 1:
        cut = view.slice(data["fraction"], 2)
        weights = cut.of(data["fraction"]).mean(cut.shown).values
        largest = np.argsort(-weights)[: min(MOST_PANELS, max((weights > 0).sum(), 1))]
        shares = [(cut, index) for index in sorted(largest.tolist())]
        caption = "The share of each basin over two parameters."
        yield page(view, "fraction_map", caption, _draw_share, shares, (4.8, 3.6))


PAINTERS = (_pages,)


def charts(view: View) -> Iterator[Chart]:
    if "fraction" not in (data := view.data("basins")):
        return
    swept = view.dimensions(data["label"])
    starts = [name for name in view.axes if name in swept and view.axes[name] != name]
    if starts:
        among = starts if len(starts) > 1 else [*starts, *(n for n in swept if n not in starts)]
        rank = 5 if set(among[:2]) <= set(starts) else 3  # in state space
        yield from over(view, "basins", basin_map, data["label"], len(among[:2]), rank, among)
    yield from over(view, "shares of the basins", basin_fractions, data["fraction"], 1, 3)
    if "start" in data:
        spread = np.ptp(data["start"].isel(sample=slice(16)).values, axis=0) > 0
        shown = tuple(np.array(view.variables)[spread][:2].tolist() or view.variables[:1])
        yield Chart("basins", basin_map, shown, 3, tuple(view.slice(data, 0).held), sampled=True)


def hover_maps(view: View) -> list[dict[str, Any]]:
    if "fraction" not in (data := view.data("basins")):
        return []
    starts = [name for name in view.dimensions(data["label"]) if view.axes[name] != name]
    if not starts:
        return []
    cut = view.slice(data["label"], 2, among=starts)
    label, facts = cut.of(data["label"], MAP_POINTS), cut.of(data[FACTS])
    present, codes = np.unique(label.values, return_inverse=True)
    words, colours = _words(view, facts), _colours(view)
    kinds = [(words[index], colours[index]) for index in present.tolist()]
    return [hover_map(view, "Basins", cut, label, codes, kinds, np.zeros(0))]


def _words(view: View, facts: xr.Dataset) -> dict[int, str]:
    others = {Unlabelled[name.upper()].value: words for name, words in UNLABELLED.items()}
    return defaultdict(lambda: "not yet computed", attractor_words(view, facts) | others)


def _colours(view: View) -> dict[int, str]:
    """A colour for each label. Total extinction has the one that it has on every other map."""
    extinct = view.data("basins")["extinct"].all("variable").compute()
    dead = extinct.any([name for name in extinct.dims if name != "attractor"]).values
    order = np.cumsum(~dead) - 1
    colours = {
        i: style.LIFELESS if dead[i] else style.AREAS[order[i] % len(style.AREAS)]
        for i in range(len(dead))
    }
    return colours | _OTHER_COLOURS


def _map_slice(view: View, at: At) -> Slice:
    label = view.data("basins")["label"]
    starts = [
        name for name in view.axes if view.axes[name] != name and label.sizes.get(name, 0) > 1
    ]
    # With only one initial value swept, a parameter makes the second axis.
    others = [name for name in view.dimensions(label) if name not in starts and len(starts) < 2]
    return view.slice(label, 2 if starts else 0, at, [*starts, *others])


def _draw_map(ax: Axes, view: View, cut: Slice) -> None:
    data = view.data("basins")
    facts, label = cut.of(data[FACTS]), data["label"]
    words, colours = _words(view, facts), _colours(view)
    if "start" in data:
        label = cut.of(label.isel(sample=slice(_MOST_SAMPLES)))
        starts = data["start"].isel(sample=slice(_MOST_SAMPLES)).compute()
        shown = [name for name in view.variables if np.ptp(starts.sel(variable=name).values) > 0][
            :2
        ] or view.variables[:1]
        x, y = ([*starts.sel(variable=shown).values.T, np.zeros(label.size)])[:2]
        fills = [colours[index] for index in label.values.tolist()]
        ax.scatter(x, y, c=fills, s=np.clip(3e4 / label.size, 1, 20), linewidths=0, rasterized=True)
        ax.margins(0.01)
        style.grid_axes(ax, view, shown)
    elif cut.shown:
        label, shown = cut.of(label), [view.axes[name] for name in cut.shown]
        present, codes = np.unique(label.values, return_inverse=True)
        style.paint_categories(
            ax, view, label.to_dataset(), cut.shown, codes, [colours[i] for i in present.tolist()]
        )
        style.grid_axes(ax, view, cut.shown)
    else:
        raise StudyError(
            "this figure needs swept initial values or samples. Add them to the study."
        )
    for index in sorted(np.unique(label.values).tolist(), key=lambda index: (index < 0, index)):
        style.swatch(ax, colours[index], style.plain(words[index], 40))
    style.name_slice(ax, view, cut.held)
    if len(shown) == 1:
        ax.set_yticks([])
    elif set(shown) <= set(view.variables):
        _draw_attractors(ax, view, cut, shown)


def _draw_attractors(ax: Axes, view: View, cut: Slice, shown: list[str]) -> None:
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    data = Slice((), cut.held).of(view.data("basins")[["kind", "orbit", "period"]])
    data, halo, model = data.sel(variable=shown), style.HALO, view.model_and_grid[0]
    forcing = model.forcing_period and model.evaluate(model.forcing_period, view.values(cut.held))
    for kind, orbit, period in zip(*(data[name].values for name in data), strict=True):
        if kind == AttractorKind.EQUILIBRIUM:
            look = {
                "marker": "o",
                "color": "black",
                "markeredgecolor": "white",
                "markersize": 8,
                "linestyle": "",
            }
            plane.mark(ax, orbit[:1], [look | {"label": "attracting equilibrium", "zorder": 6}])
        elif kind == AttractorKind.PERIODIC and forcing and (loops := round(period / forcing)):
            # The starts are at phase zero, so only these points of the cycle lie in its basin.
            last = np.isfinite(orbit[:, 0]).sum() - 1
            points = orbit[np.linspace(0, last, loops, endpoint=False).round().astype(int)]
            label = "attracting cycle, at phase zero"
            ax.plot(*points.T, "ko", markersize=5, markeredgecolor="white", zorder=6, label=label)
        elif kind == AttractorKind.PERIODIC:
            ax.plot(
                *plane.unwrapped(view, orbit, shown).T,
                "k",
                linewidth=0.9,
                path_effects=halo,
                label="attracting cycle",
            )
        elif kind == AttractorKind.HETEROCLINIC:
            label = "saddles of the loop, in order"
            ax.plot(*orbit.T, "k:", path_effects=halo)
            look = {"marker": "D", "color": "black", "markersize": 4, "linestyle": ":"}
            plane.mark(ax, orbit, [look | {"path_effects": halo, "label": label}] * len(orbit))
        elif kind == AttractorKind.CONTINUUM:
            look = {"marker": ".", "color": "black", "markersize": 3, "linestyle": ""}
            plane.mark(ax, orbit, [look | {"label": "attracting equilibria"}] * len(orbit))
        elif kind in (AttractorKind.QUASIPERIODIC, AttractorKind.CHAOTIC):
            ax.plot(
                *orbit.T, "k.", markersize=1.2, markeredgewidth=0, label="points of an attractor"
            )
    points, marks = equilibria_of(view, cut.held, shown)
    saddles = [k for k, look in enumerate(marks) if look["label"] == "saddle"]
    plane.mark(ax, points[saddles], [marks[k] for k in saddles])


def _draw_bands(ax: Axes, view: View, cut: Slice) -> None:
    data = cut.of(view.data("basins")[[*FACTS, "fraction_error", *UNLABELLED]])
    x = data[cut.shown[0]].values if cut.shown else np.zeros(1)
    colours, bottom, bars = _colours(view), np.zeros(len(x)), len(x) <= _BARS
    places = np.arange(len(x)) if bars else x
    layers = [
        (index, words, data["fraction"].sel(attractor=index))
        for index, words in attractor_words(view, data).items()
    ]
    layers += [
        (Unlabelled[name.upper()].value, words, data[name])
        for name, words in UNLABELLED.items()
        if data[name].any()
    ]
    for index, words, share in layers:
        top, colour = bottom + share.values, colours[index]
        if bars:
            ax.bar(places, top - bottom, 0.7, bottom, color=colour)
        else:
            ax.fill_between(places, bottom, top, color=colour, linewidth=0, step="mid")
        style.swatch(ax, colour, style.plain(words, 40))
        if index >= 0:
            marked = np.flatnonzero((top > bottom) & (top < 1 - 1e-9))
            marked = marked[marked % -(-len(x) // 30) == 0]
            error = np.atleast_1d(data["fraction_error"].sel(attractor=index).values)[marked]
            ax.errorbar(
                places[marked],
                top[marked],
                error,
                linestyle="",
                color="black",
                elinewidth=0.7,
                capsize=1.5,
            )
        bottom = top
    if bars:
        words_ = (
            [style.setting(view, cut.shown[0], value).rpartition(" = ")[2] for value in x]
            if cut.shown
            else [""]
        )
        ax.set(
            xlabel=style.label(view, cut.shown[0]) if cut.shown else "all starts",
            xlim=(-0.8, len(x) - 0.2),
        )
        ax.set_xticks(places, words_)
    else:
        style.grid_axes(ax, view, cut.shown)
        ax.margins(x=0)
    ax.set(ylim=(0, 1), ylabel="share of starts (± standard error)")
    style.name_slice(ax, view, cut.held)


def _draw_share(ax: Axes, view: View, cut: Slice, index: int) -> None:
    data = cut.of(view.data("basins")[FACTS])
    share = data["fraction"].sel(attractor=index).values
    mesh = style.paint(ax, view, data, cut.shown, share, cmap="cividis", norm=Normalize(0, 1))
    words = attractor_words(view, data).get(index, f"A{index}")
    ax.figure.colorbar(mesh, ax=ax, label=style.plain(f"share of starts: {words}", 44))
    style.grid_axes(ax, view, cut.shown)
    style.name_slice(ax, view, cut.held)
