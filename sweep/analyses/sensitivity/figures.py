"""Figures of [sensitivity]: the parameters in order of influence, and the outcomes along each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.analyses.sensitivity import quantities
from sweep.errors import StudyError
from sweep.model import names
from sweep.plot import style
from sweep.plot.pages import MOST_PANELS, Page, page
from sweep.plot.public import public
from sweep.results.view import View, one_of

__all__ = ["outcome_profile", "sensitivity_bars"]
_BARS = {
    "total": ("total index", "#0072B2"),
    "first_order": ("first-order index", "#A6D4F0"),
    "prcc": ("partial rank correlation", "#E69F00"),
    "elasticity": ("elasticity", "#44AA99"),
}
_MEASURES = {"sobol": ("total", "first_order"), "prcc": ("prcc",), "elasticity": ("elasticity",)}
_MOST_BARS = 12


@public
def sensitivity_bars(
    ax: Axes, view: View, *, quantity: str | None = None, measure: str = "sobol"
) -> None:
    """The twelve parameters that matter most to a ``quantity``, such as ``"mean x"``, in order.

    ``measure`` is ``"sobol"``, ``"prcc"`` or ``"elasticity"``. Whiskers are 95% intervals.
    """
    data = quantities.sensitivities(view)
    choices = [*quantities.leading(view, data, 1), *data["quantity"].values.tolist()]
    own = data.sel(quantity=one_of(quantity, choices, "a quantity"))
    measure = one_of(measure, list(_MEASURES), "a measure")
    if own[_MEASURES[measure][0]].isnull().all():
        raise StudyError(
            f"{own['quantity'].values} has no such measure: it does not vary, or too many runs "
            "lack a value. Choose another quantity or measure."
        )
    _draw_bars(ax, view, own, measure)


@public
def outcome_profile(ax: Axes, view: View, *, parameter: str | None = None) -> None:
    """The share of each outcome along one sampled parameter, while all the others vary."""
    data = quantities.sensitivities(view)
    sampled = data["parameter"].values.tolist()
    _draw_profile(ax, view, data, one_of(parameter, sampled, "sampled"))


def _pages(view: View) -> Iterator[Page]:
    data = quantities.sensitivities(view)
    if shown := quantities.leading(view, data, MOST_PANELS - 2):
        height = 0.9 + 0.28 * min(data.sizes["parameter"], _MOST_BARS)
        bars = [(data.sel(quantity=name), measure) for name in shown for measure in _MEASURES]
        caption = "The parameters in order of influence, with 95% intervals."
        yield page(view, "sensitivity", caption, _draw_bars, bars, (3.3, height), rank=6)
    # Those first along which the shares change most.
    order = np.argsort(-data["profile"].var("bin").sum("outcome").values, kind="stable")
    panels = [(data, name) for name in data["parameter"].values[order[:9]].tolist()]
    caption = "The share of each outcome along one parameter, while all the others vary."
    yield page(view, "outcome_profiles", caption, _draw_profile, panels, (3.6, 2.6))


PAINTERS = (_pages,)


def _symbol(view: View, name: str) -> str:
    return f"${names.latex(name)}{'(0)' * (name in view.whole.variables)}$"


def _draw_bars(ax: Axes, view: View, own: xr.Dataset, measure: str) -> None:
    own = own.isel(parameter=quantities.ranking(own)[:_MOST_BARS])
    rows, bars = np.arange(own.sizes["parameter"]), _MEASURES[measure]
    for k, name in enumerate(bars):
        label, colour = _BARS[name]
        places = rows + 0.8 * ((k + 0.5) / len(bars) - 0.5)
        ax.barh(places, own[name].values, 0.8 / len(bars), color=colour)
        if f"{name}_low" in own:
            ax.hlines(places, own[f"{name}_low"], own[f"{name}_high"], "black", linewidth=0.9)
        if len(bars) > 1:
            style.swatch(ax, colour, label)
    ax.set_yticks(rows, [_symbol(view, name) for name in own["parameter"].values.tolist()])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=_BARS.get(measure, ["share of the variance"])[0])
    if own[bars[0]].isnull().all():
        centred: Any = {"ha": "center", "va": "center", "transform": ax.transAxes}
        ax.text(0.5, 0.5, "not defined", color="0.4", **centred)
        ax.set_xticks([])
    else:
        ax.axvline(0, color="black", linewidth=0.6)
        ax.locator_params(axis="x", nbins=5)
    title = quantities.quantity_words(view, str(own["quantity"].values))
    gaps = f"\n(no value in {float(own['missing']):.1%} of the runs)" * bool(own["missing"] > 0)
    ax.set_title(style.plain(title) + gaps, fontsize="medium")


def _draw_profile(ax: Axes, view: View, data: xr.Dataset, name: str) -> None:
    span, found = view.study["sensitivity"]["ranges"][name], quantities.sampled_outcomes(data)
    spacing = np.geomspace if span["scale"] == "log" else np.linspace
    edges = spacing(span["from"], span["to"], data.sizes["bin"] + 1)
    shares, colours = data["profile"].sel(parameter=name).values, style.outcome_colours(view, found)
    for outcome, own, top in zip(found, shares.T, shares.cumsum(axis=1).T, strict=True):
        colour, words = colours[outcome]
        ax.stairs(top, edges, baseline=top - own, fill=True, color=colour, linewidth=0)
        style.swatch(ax, colour, words)
    ax.set(xscale=span["scale"], xlim=edges[[0, -1]], ylim=(0, 1))
    ax.set(xlabel=_symbol(view, name), ylabel="share")
    if span["scale"] != "log":
        ax.locator_params(axis="x", nbins=5)
