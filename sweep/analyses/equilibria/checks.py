"""Whether the equilibria that orbits came to are among those that the search found."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.flags import EquilibriumType, Stability
from sweep.report.blocks import counted, vector
from sweep.results.view import Slice, View

_MOST_CELLS = 40_000
_SAME = 1e-4  # relative
_AT_ZERO = 1e-7  # of a variable's largest value


def some_cells(view: View, data: xr.Dataset, held: dict[str, float] | None = None) -> xr.Dataset:
    """Evenly spaced cells of the grid, in memory."""
    axes = tuple(name for name in view.axes if name in data.dims and name not in (held or {}))
    long = sum(data.sizes[name] > 1 for name in axes)
    return Slice(axes, held or {}).of(data, max(int(_MOST_CELLS ** (1 / max(long, 1))), 2))


def example(view: View, state: xr.DataArray, wrong: xr.DataArray) -> str:
    first = np.unravel_index(wrong.values.argmax(), wrong.shape)
    place = dict(zip(wrong.dims, first, strict=True))
    held = {str(name): float(wrong[name][k]) for name, k in place.items() if name in view.axes}
    values = vector(state.isel(place, missing_dims="ignore").values)
    return f"{values}{' at ' * bool(held)}{view.where(held)}"


def rests_are_listed(view: View, table: str, cells: xr.Dataset, attracting: bool) -> Iterator[str]:
    """``cells`` has the ``mean`` of orbits that came to rest, and NaN for the others."""
    if not view.has("equilibria") or view.reduced.varies:  # it holds those of one level set only
        return
    rest, stored = (
        cells["mean"],
        view.data("equilibria")[["state", "stability", "type", "eigenvalues"]],
    )
    known = stored.sel({name: rest[name] for name in view.axes if name in stored.dims}).compute()
    gap = abs(known["state"] - rest)
    for name in view.variables:
        if wrap := view.study["variables"][name].get("wrap"):
            gap = gap.where(gap["variable"] != name, np.minimum(gap % wrap, -gap % wrap))
    others = [dimension for dimension in known["state"].dims if dimension != "variable"]
    size = abs(known["state"]).max(others).fillna(0)
    same = (gap <= _SAME * abs(rest) + _AT_ZERO * size + 1e-6 * start_sizes(view)).all("variable")
    on_line = (known["type"] == EquilibriumType.CONTINUUM).any("equilibrium")
    wrong = rest.notnull().all("variable") & ~same.any("equilibrium") & ~on_line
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


def start_sizes(view: View) -> xr.DataArray:
    """A size for each variable that is zero at every equilibrium: its start's."""
    values = view.model_and_grid[1].fixed
    sizes = [abs(values.get(name, 0.0)) for name in view.variables]
    return xr.DataArray(sizes, {"variable": view.variables})
