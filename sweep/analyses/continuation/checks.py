"""Whether the diagram holds the equilibria and the Hopf points that were found on the grid."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.continuation.branches import ranges
from sweep.analyses.equilibria.checks import example, is_hyperbolic, some_cells, start_sizes
from sweep.numerics.polylines import on_curve
from sweep.report.blocks import counted, number
from sweep.results.points import in_slice
from sweep.results.view import Slice, View


def disagreements(view: View) -> Iterator[str]:
    along, values = next(iter(ranges(view))), view.held_values
    held = {name: values[name] for name in view.axes if name == view.axes[name] and name != along}
    # Only where the grid meets the branches. A parameter whose own value is outside its range
    # has another there.
    grid = view.model_and_grid[1]
    met = all(value in grid.values_of(name) for name, value in held.items()) and all(
        grid.fixed.get(name) == values[name] for name in ranges(view) if name not in view.axes
    )
    if met and view.has("equilibria"):
        yield from _equilibria_are_on_branches(view, along, held)
        yield from _hopf_points_agree(view, along, held) if along in view.axes else ()


def _equilibria_are_on_branches(view: View, along: str, held: dict[str, float]) -> Iterator[str]:
    branches = view.data("branches")[["kind", "state", "parameters"]].compute()
    low, high = view.study["continuation"]["ranges"][along]
    known = some_cells(view, view.data("equilibria")[["state", "type"]], held)
    values = known[along] if along in known.coords else xr.DataArray(view.held_values[along])
    regular = is_hyperbolic(known) & (values >= low) & (values <= high)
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
        0.1 * sizes[:-1] + 1e-6 * start_sizes(view).sel(variable=straight), 0
    )
    units[:, -1] = high - low
    wrong = xr.zeros_like(regular)
    wrong.values[regular.values] = ~on_curve(points, nodes, units)
    if wrong.any():
        yield (
            f"[equilibria] lists {counted(int(wrong.sum()), 'equilibrium', 'equilibria')} on no "
            f"branch of [continuation], such as {example(view, known['state'], wrong)}. The "
            "diagram is incomplete there."
        )


def _hopf_points_agree(view: View, along: str, held: dict[str, float]) -> Iterator[str]:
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
