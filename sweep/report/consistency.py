"""The analyses of one run reach their results by different roads, so they can check each other."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.flags import AttractorKind, EquilibriumType, Regime, Stability
from sweep.numerics.polylines import on_curve
from sweep.report.blocks import Section, counted, number, vector
from sweep.results.points import in_slice
from sweep.results.view import Slice, View

_MOST_CELLS = 40_000
_SAME = 1e-4  # relative
_AT_ZERO = 1e-7  # of a variable's largest value


def sections(view: View) -> Iterator[Section]:
    if not view.tree.attrs["complete"]:
        return
    checks = (_rests_are_listed, _equilibria_are_on_branches, _hopf_points_agree)
    if found := [line for check in checks for line in check(view)]:
        yield Section("The analyses disagree", found)


def _sample(view: View, data: xr.Dataset, held: dict[str, float] | None = None) -> xr.Dataset:
    """Evenly spaced cells of the grid, in memory."""
    axes = tuple(name for name in view.axes if name in data.dims and name not in (held or {}))
    long = sum(data.sizes[name] > 1 for name in axes)
    return Slice(axes, held or {}).of(data, max(int(_MOST_CELLS ** (1 / max(long, 1))), 2))


def _example(view: View, state: xr.DataArray, wrong: xr.DataArray) -> str:
    first = np.unravel_index(wrong.values.argmax(), wrong.shape)
    place = dict(zip(wrong.dims, first, strict=True))
    held = {str(name): float(wrong[name][k]) for name, k in place.items() if name in view.axes}
    values = vector(state.isel(place, missing_dims="ignore").values)
    return f"{values}{' at ' * bool(held)}{view.where(held)}"


def _rests(view: View) -> Iterator[tuple[str, xr.Dataset]]:
    """The equilibria that trajectories came to, NaN where they came to something else."""
    if view.level.varies:  # [equilibria] holds those of one level set only
        return
    if view.has():
        cells = _sample(view, view.data()[["regime", "mean"]])
        yield "integrate", cells.where(cells["regime"] == Regime.EQUILIBRIUM)
    if view.has("basins"):
        cells = _sample(view, view.data("basins")[["kind", "mean"]])
        yield "basins", cells.where(cells["kind"] == AttractorKind.EQUILIBRIUM)


def _rests_are_listed(view: View) -> Iterator[str]:
    if not view.has("equilibria"):
        return
    for table, cells in _rests(view):
        rest, stored = (
            cells["mean"],
            view.data("equilibria")[["state", "stability", "type", "eigenvalues"]],
        )
        known = stored.sel(
            {name: rest[name] for name in view.axes if name in stored.dims}
        ).compute()
        gap = abs(known["state"] - rest)
        for name in view.variables:
            if wrap := view.study["variables"][name].get("wrap"):
                gap = gap.where(gap["variable"] != name, np.minimum(gap % wrap, -gap % wrap))
        others = [dimension for dimension in known["state"].dims if dimension != "variable"]
        size = abs(known["state"]).max(others).fillna(0)
        same = (gap <= _SAME * abs(rest) + _AT_ZERO * size + 1e-6 * _unit(view)).all("variable")
        on_line = (known["type"] == EquilibriumType.CONTINUUM).any("equilibrium")
        wrong = rest.notnull().all("variable") & ~same.any("equilibrium") & ~on_line
        if wrong.any():
            count = counted(int(wrong.sum()), "equilibrium", "equilibria")
            yield (
                f"[{table}] came to rest at {count} "
                f"that [equilibria] does not list, such as {_example(view, rest, wrong)}. If that "
                "lies outside the bounds, widen them; otherwise the search has missed it."
            )
        # A real eigenvalue may belong to an absent species, or to a symmetry that the start has.
        lead = known["eigenvalues"].isel(mode=0)
        spiralling = (known["stability"] == Stability.UNSTABLE) & (lead.imag != 0)
        wrong = (same & spiralling).any("equilibrium") & (table == "basins")
        if wrong.any():
            yield (
                f"[{table}] has an attracting equilibrium that [equilibria] finds unstable: "
                f"{_example(view, rest, wrong)}. Trust neither there."
            )


def _unit(view: View) -> xr.DataArray:
    """A size for each variable that is zero at every equilibrium: its start's."""
    values = view.model_and_grid[1].fixed
    sizes = [abs(values.get(name, 0.0)) for name in view.variables]
    return xr.DataArray(sizes, {"variable": view.variables})


def _line(view: View) -> tuple[str, dict[str, float]] | None:
    """The first range, and the values at which the grid's other axes meet the branches."""
    if not view.has("branches"):
        return None
    along = next(iter(view.study["continuation"]["ranges"]))
    values = view.held_in_continuation
    axes = [name for name in view.axes if name == view.axes[name] and name != along]
    if not all(values[name] in view.model_and_grid[1].values_of(name) for name in axes):
        return None
    return along, {name: values[name] for name in axes}


def _equilibria_are_on_branches(view: View) -> Iterator[str]:
    if not (line := _line(view)) or not view.has("equilibria"):
        return
    (along, held), branches = line, view.data("branches")[["kind", "state", "parameters"]].compute()
    low, high = view.study["continuation"]["ranges"][along]
    known = _sample(view, view.data("equilibria")[["state", "type"]], held)
    regular = (known["type"] > EquilibriumType.ABSENT) & (
        known["type"] < EquilibriumType.NON_HYPERBOLIC
    )
    values = known[along] if along in known.dims else xr.DataArray(view.held_in_continuation[along])
    if along not in known.dims and view.study["parameters"].get(along) != float(values):
        return
    regular &= (values >= low) & (values <= high)
    straight = [name for name in view.variables if "wrap" not in view.study["variables"][name]]
    states = known["state"].sel(variable=straight).values[regular.values]
    points = np.column_stack([states, values.broadcast_like(regular).values[regular.values]])

    steady = branches.isel(branch=branches["kind"].values == "equilibrium").pad(node=(0, 1))
    nodes = np.dstack(
        [steady["state"].sel(variable=straight), steady["parameters"].sel(parameter=[along])]
    )
    nodes = nodes.reshape(-1, points.shape[1])
    sizes = np.abs(np.nan_to_num(np.vstack([nodes, points]))).max(axis=0, initial=1e-300)
    units = np.abs(points) + np.append(
        0.1 * sizes[:-1] + 1e-6 * _unit(view).sel(variable=straight), 0
    )
    units[:, -1] = high - low
    wrong = xr.zeros_like(regular)
    wrong.values[regular.values] = ~on_curve(points, nodes, units)
    if wrong.any():
        yield (
            f"[equilibria] lists {counted(int(wrong.sum()), 'equilibrium', 'equilibria')} on no "
            f"branch of [continuation], such as {_example(view, known['state'], wrong)}. The "
            "diagram is incomplete there."
        )


def _hopf_points_agree(view: View) -> Iterator[str]:
    if not (line := _line(view)) or not view.has("hopf") or line[0] not in view.axes:
        return
    along, held = line
    low, high = view.study["continuation"]["ranges"][along]
    between = in_slice(view, Slice((along,), held), view.data("hopf"))["parameters"]
    traced = view.data("bifurcations").compute()
    places = traced["parameters"].sel(parameter=along).values[traced["kind"].values == "hopf"]
    for value in between.sel(parameter=along).values:
        if low < value < high and not (np.abs(places - value) < 1e-6 * (high - low)).any():
            yield (
                f"[equilibria] has a Hopf point at {view.called(along)} = {number(value, 10)} that "
                "[continuation] lacks. The diagram is incomplete there."
            )
