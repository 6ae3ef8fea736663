"""Whether the equilibria that the search found agree with orbits, and with the closed forms."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.equilibria import closed_forms, evaluated
from sweep.flags import EquilibriumType, Regime, Stability
from sweep.report.blocks import counted, vector
from sweep.results.view import Slice, View

_MOST_CELLS = 40_000
_SAME = 1e-4  # relative
_MULTIPLE = 1e-2  # the same for a root of order k, which has only one k-th of the digits
_AT_ZERO = 1e-7  # of a variable's largest value


def some_cells(
    view: View, data: xr.Dataset, held: dict[str, float] | None = None, most: int = _MOST_CELLS
) -> xr.Dataset:
    """Evenly spaced cells of the grid, in memory."""
    axes = tuple(name for name in view.axes if name in data.dims and name not in (held or {}))
    long = sum(data.sizes[name] > 1 for name in axes)
    return Slice(axes, held or {}).of(data, max(int(most ** (1 / max(long, 1))), 2))


def example(view: View, state: xr.DataArray, wrong: xr.DataArray) -> str:
    first = np.unravel_index(wrong.values.argmax(), wrong.shape)
    place = dict(zip(wrong.dims, first, strict=True))
    held = {str(name): float(wrong[name][k]) for name, k in place.items() if name in view.axes}
    values = vector(state.isel(place, missing_dims="ignore").values)
    return f"{values}{' at ' * bool(held)}{view.where(held)}"


def disagreements(view: View) -> Iterator[str]:
    if view.has():
        cells = some_cells(view, view.data()[["regime", "mean"]])
        rests = cells.where(cells["regime"] == Regime.EQUILIBRIUM)
        yield from rests_are_listed(view, "integrate", rests, attracting=False)
    yield from _closed_forms_agree(view)


def rests_are_listed(view: View, table: str, cells: xr.Dataset, attracting: bool) -> Iterator[str]:
    """``cells`` has the ``mean`` of orbits that came to rest, and NaN for the others."""
    if not view.has("equilibria") or view.reduced.varies:  # it holds those of one level set only
        return
    rest, stored = (
        cells["mean"],
        view.data("equilibria")[["state", "stability", "type", "eigenvalues"]],
    )
    known = stored.sel({name: rest[name] for name in view.axes if name in stored.dims}).compute()
    same = _same(view, known, rest)
    wrong = rest.notnull().all("variable") & _unlisted(known, same)
    if wrong.any():
        count = counted(int(wrong.sum()), "equilibrium", "equilibria")
        yield (
            f"[{table}] came to rest at {count} "
            f"that [equilibria] does not list, such as {example(view, rest, wrong)}. If that "
            "lies outside the bounds, widen them; otherwise the search has missed it."
        )
    # A real eigenvalue may belong to an absent species, or to a symmetry that the start has.
    lead = known["eigenvalues"].isel(mode=0)
    spiralling = (known["stability"] == Stability.UNSTABLE) & (lead.imag != 0)
    wrong = (same & spiralling).any("equilibrium") & attracting
    if wrong.any():
        yield (
            f"[{table}] has an attracting equilibrium that [equilibria] finds unstable: "
            f"{example(view, rest, wrong)}. Trust neither there."
        )


def _closed_forms_agree(view: View) -> Iterator[str]:
    algebra = closed_forms.known_of(view)
    if not (forms := algebra.get("equilibria")):
        return
    stored = view.data("equilibria")[["state", "type"]]
    known = some_cells(view, stored, most=_MOST_CELLS // stored.sizes["equilibrium"] // len(forms))
    exact = evaluated.at_cells(view, forms, known["type"].isel(equilibrium=0, drop=True))
    same = _same(view, known, exact["state"], exact["error"])
    if (wrong := exact["due"] & _unlisted(known, same)).any():
        count = counted(int(wrong.sum()), "equilibrium", "equilibria")
        yield (
            f"The closed forms give {count} within the bounds that [equilibria] does not list, "
            f"such as {example(view, exact['state'], wrong)}. The search has missed it."
        )
    # A regular root goes on to nearby parameters, so a complete list of forms must hold it.
    wrong = is_hyperbolic(known) & exact["defined"].all("form") & ~same.any("form")
    if algebra["complete"] and wrong.any():
        count = counted(int(wrong.sum()), "equilibrium", "equilibria")
        yield (
            f"[equilibria] lists {count} that no closed form gives, such as "
            f"{example(view, known['state'], wrong)}. Either that is inexact, or a form is missing."
        )


def is_hyperbolic(known: xr.Dataset) -> xr.DataArray:
    kind = known["type"]
    return (kind > EquilibriumType.ABSENT) & (kind < EquilibriumType.NON_HYPERBOLIC)


def _same(
    view: View, known: xr.Dataset, states: xr.DataArray, error: xr.DataArray | float = 0.0
) -> xr.DataArray:
    """Whether each stored equilibrium is each of some states, within what either may be off."""
    gap = abs(known["state"] - states)
    for name in view.variables:
        if wrap := view.study["variables"][name].get("wrap"):
            gap = gap.where(gap["variable"] != name, np.minimum(gap % wrap, -gap % wrap))
    others = [dimension for dimension in known["state"].dims if dimension != "variable"]
    size = abs(known["state"]).max(others).fillna(0)
    reach = _SAME * abs(states) + _AT_ZERO * size + 1e-6 * start_sizes(view)
    multiple = _MULTIPLE * (abs(states) + start_sizes(view)) * ~is_hyperbolic(known)
    return (gap <= reach + multiple + error).all("variable")


def _unlisted(known: xr.Dataset, same: xr.DataArray) -> xr.DataArray:
    """One point stands for a whole line of equilibria, so beside one nothing can be missed."""
    return ~(same | (known["type"] == EquilibriumType.CONTINUUM)).any("equilibrium")


def start_sizes(view: View) -> xr.DataArray:
    """A size for each variable, even for one that is zero at every equilibrium.

    It is its start, or else its part of the smallest total that it is in.
    """
    values, reduced = view.values({}), view.reduced
    sizes = np.abs([values.get(name, 0.0) for name in view.variables])
    p = np.array([[values[name] for name in reduced.whole.parameters]])
    weights = np.abs(reduced.totals.matrix(p)[0])
    with np.errstate(all="ignore"):
        parts = (weights @ sizes)[:, None] / weights
    least = np.where(parts > 0, parts, np.inf).min(axis=0, initial=np.inf)
    sizes = np.where((sizes == 0) & np.isfinite(least), least, sizes)
    return xr.DataArray(sizes, {"variable": view.variables})
