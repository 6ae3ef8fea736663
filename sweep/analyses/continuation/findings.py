"""The findings of [continuation]: the special points, and how each branch ended."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.continuation import checks, region_findings
from sweep.analyses.continuation.branches import ranges, stops_early
from sweep.analyses.equilibria.findings import searched
from sweep.errors import listed
from sweep.flags import Stability
from sweep.report.blocks import Block, Section, Table, counted, number, shortened, span, vector
from sweep.results.points import CONNECTIONS, CURVE_POINTS, CYCLE_POINTS, NAMES
from sweep.results.view import View

_BRANCHES = {
    "equilibrium": ("branch of equilibria", "branches of equilibria"),
    "cycle": ("branch of cycles", "branches of cycles"),
    "fold": ("fold curve", ""),
    "hopf": ("Hopf curve", ""),
    "branch": ("curve of branch points", "curves of branch points"),
    "border": ("border curve", ""),
    "two_fold": ("curve of two-folds", "curves of two-folds"),
    "grazing": ("grazing curve", ""),
    "cycle_branch": ("curve where a cycle is invaded", "curves where a cycle is invaded"),
    "cycle_fold": ("curve of folds of cycles", "curves of folds of cycles"),
    "period_doubling": ("period-doubling curve", ""),
    "torus": ("torus curve", ""),
    "infinite_period": ("curve of infinite period", "curves of infinite period"),
}
_STABILITIES = {
    Stability.STABLE: "stable",
    Stability.UNSTABLE: "unstable",
    Stability.NON_HYPERBOLIC: "non-hyperbolic",
    Stability.NOT_DIFFERENTIABLE: "undecided",
}
_FEW_POINTS = 12  # in a longer table, those of one kind on one branch, or in a cascade, share a row
_MOST_POINTS = 30
_MOST_ENDS = 6
_SAME, _SAME_CYCLE = 1e-8, 1e-5
_JOINED = 1e-6  # of their sizes: how far apart the nodes of one border may be


disagreements = checks.disagreements


def sections(view: View) -> Iterator[Section]:
    yield from _bifurcations(view)
    yield from region_findings.sections(view) if view.has("regions") else ()


def _bifurcations(view: View) -> Iterator[Section]:
    branches = view.data("branches")[["kind", "ending", "parameters", "stability"]].compute()
    points, names = view.data("bifurcations").compute(), list(view.study["continuation"]["ranges"])
    kinds = Counter(branches["kind"].values.tolist())
    traced = listed(
        [counted(count, *_BRANCHES[kind]) for kind, count in kinds.items()] or ["nothing"]
    )
    forced = "t" in view.model_and_grid[0].in_the_long_run.used
    notes = [note.removeprefix("FAILED: ") for note in branches.attrs["notes"].splitlines()]
    notes = [note[0].upper() + note[1:] for note in notes]
    if branches.attrs["box_chosen_for"] and not view.has("equilibria") and not forced:
        notes += searched(view, branches)
    if not kinds:
        yield Section("Bifurcations", ["Nothing was traced.", *notes])
        return
    held = {k: v for k, v in view.held_values.items() if k in view.axes and k not in names}
    where = f", at {view.where(held)}" if held else ""
    blocks: list[Block] = [
        f"Traced {traced}, with {counted(points.sizes['point'], 'special point')}{where}."
    ]
    points = points.assign(_at_nodes(view, points))
    images = _mirrored(points)
    rows = [
        _row(view, points.isel(point=run[0]), names, images[run[0]])
        if len(run) == 1
        else _run_row(points.isel(point=run), names)
        for run in _runs(points, list(images))
    ]
    if rows:
        blocks.append(
            shortened(["kind", *map(view.called, names), "state", ""], rows, _MOST_POINTS)
        )
    branches = branches.sel(parameter=names)
    early = list(_early_ends(view, branches))
    blocks += early[:_MOST_ENDS]
    if len(early) > _MOST_ENDS:
        blocks.append(f"Branches stop early in {counted(len(early) - _MOST_ENDS, 'more place')}.")
    yield Section("Bifurcations", [*blocks, *notes])
    yield Section("Branches", [_ends(view, branches)], ())


def _runs(points: xr.Dataset, chosen: list[int]) -> list[list[int]]:
    """A cascade of doublings is one finding, and so are the folds of a snaking branch."""
    kinds, branch, period = (points[name].values for name in ("kind", "branch", "period"))

    def follows(k: int, last: int) -> bool:
        cascade = kinds[k] == "period_doubling" and 1.8 < period[k] / period[last] < 2.2
        return bool(kinds[k] == kinds[last] and (cascade or branch[k] == branch[last]))

    runs: list[list[int]] = []
    for k in chosen:
        if run := next((run for run in runs if follows(k, run[-1])), None):
            run.append(k)
        else:
            runs.append([k])
    long = [run for run in runs if len(chosen) > _FEW_POINTS and len(run) > 2]
    long = [run for run in long if kinds[run[0]] not in ("hopf", *CURVE_POINTS)]
    return sorted([*long, *([k] for k in chosen if not any(k in run for run in long))])


def _run_row(points: xr.Dataset, names: list[str]) -> list[str]:
    places, count = points["parameters"].sel(parameter=names).values, points.sizes["point"]
    branches = len(set(points["branch"].values))
    where = {1: "on one branch", count: "in a cascade"}.get(branches, f"on {branches} branches")
    spans = (span(values.min(), values.max(), 7) for values in places.T)
    return [NAMES[points["kind"].values[0]][1], *spans, "", f"{count} of them, {where}"]


def _at_nodes(view: View, points: xr.Dataset) -> dict[str, xr.Variable]:
    """From each point's branch: its spectrum, its kind of connection, and words on its switches."""
    data = view.data("branches")
    connections, on = (view.array(data, name).values for name in ("connection", "on_switch"))
    loops, words = np.zeros(points.sizes["point"]), []
    nodes = data[["kind", "parameters", "state", "eigenvalues", "stability"]].compute()
    spectra = np.zeros((points.sizes["point"], nodes.sizes["mode"]), complex)
    for k, branch in enumerate(points["branch"].values):
        gaps = sum(
            np.abs(nodes[name].values[branch] - points[name].values[k]).sum(axis=1)
            for name in ("parameters", "state")
        )
        node = int(np.nan_to_num(gaps, nan=np.inf).argmin())
        spectra[k] = nodes["eigenvalues"].values[branch, node]
        loops[k] = connections[branch, node]
        words.append("on a switch" if on[branch, node] else "")
        if points["kind"].values[k] == "border":
            words[-1] = _border(view, nodes.assign(on=(("branch", "node"), on)), branch, node)
    return {
        "eigenvalues": xr.Variable(("point", "mode"), np.where(np.isinf(spectra), 0, spectra)),
        "loop": xr.Variable("point", loops),
        "switches": xr.Variable("point", np.array(words, str)),
    }


def _border(view: View, nodes: xr.Dataset, branch: int, node: int) -> str:
    """What happens at a border. It has a node for each part of a branch that ends there."""
    along = nodes["parameters"].sel(parameter=next(iter(ranges(view)))).values
    places = np.dstack([nodes["state"].values, along])
    places = (places - places[branch, node]) / (np.nanmax(np.abs(places), axis=(0, 1)) + 1e-300)
    there = (np.abs(places) < _JOINED).all(axis=2) & (nodes["kind"] == "equilibrium").values[
        :, None
    ]
    there &= nodes["stability"].values == Stability.NOT_DIFFERENTIABLE
    own = np.flatnonzero(there[branch])
    if there.sum() > len(own):
        return "several branches meet"
    sides = sorted({*(own - 1), *(own + 1)} - {*own, -1, along.shape[1]})
    sides = sorted((k for k in sides if np.isfinite(along[branch, k])), key=along[branch].item)
    if len(sides) < 2:
        return "the branch ends"
    first, last = (
        _STABILITIES[nodes["stability"].values[branch, k]]
        + " on the switch" * bool(nodes["on"].values[branch, k])
        for k in sides
    )
    if (np.abs(ways := places[branch, sides, -1]) < _JOINED**2).any():
        return "it meets a line of equilibria"
    if ways.prod() > 0:
        return f"nonsmooth fold: {first} meets {last}"
    return f"persistence: {first}" + f", then {last}" * (first != last)


def _mirrored(points: xr.Dataset) -> dict[int, int]:
    """The first of each set of mirror images, and their number.

    Images are of one kind at the same parameters. Their eigenvalues are the same, and their states
    differ in order and sign only.
    """
    kinds, periods = points["kind"].values, np.nan_to_num(points["period"].values, posinf=0.0)
    states, places = np.sort(np.abs(points["state"].values), axis=1), points["parameters"].values
    rates = np.sort(np.abs(np.nan_to_num(points["eigenvalues"].values)), axis=1)
    groups: dict[int, int] = {}
    for k, kind in enumerate(kinds):
        close = _SAME_CYCLE if kind in CYCLE_POINTS else _SAME
        for first in groups:
            alike = kinds[first] == kind and np.allclose(places[k], places[first], close, 1e-12)
            # The point that stands for a cycle may be at any phase.
            if (
                alike
                and np.isclose(periods[k], periods[first], 100 * close, 0)
                and (
                    kind in CYCLE_POINTS
                    or all(
                        np.abs(v[k] - v[first]).max() <= 1e3 * close * v[k].max()
                        for v in (states, rates)
                    )
                )
            ):
                groups[first] += 1
                break
        else:
            groups[k] = 1
    return groups


def _row(view: View, point: xr.Dataset, names: list[str], images: int) -> list[str]:
    kind, remarks = point["kind"].item(), []
    multiplicity = int(view.array(point, "multiplicity"))
    if multiplicity > 1:
        remarks.append(f"multiplicity {multiplicity}")
    elif kind == "hopf":
        l1 = float(point["lyapunov_coefficient"])
        typed = f"{point['criticality'].item()}, l1 = {number(l1)}"
        remarks.append(typed if np.isfinite(l1) else "with a zero eigenvalue, so of no type")
        growth = point["eigenvalues"].values.real / np.abs(point["eigenvalues"].values).max()
        remarks += ["unstable in other directions"] * bool(np.nanmax(growth) > _SAME_CYCLE)
    if kind in ("hopf", *CYCLE_POINTS) and np.isfinite(point["period"]):
        remarks.append(f"period {number(float(point['period']))}")
    remarks += filter(None, [point["switches"].item()])
    if point["loop"]:
        remarks.append(CONNECTIONS[int(point["loop"])])
    remarks += [f"one of {images} mirror images"] * (images > 1)
    digits = 7 if kind in CYCLE_POINTS else 10
    places = (number(value, digits) for value in point["parameters"].sel(parameter=names).values)
    state = "" if kind in CYCLE_POINTS else vector(point["state"].values)
    return [NAMES[kind][1], *places, state, ", ".join(remarks)]


def _places(branches: xr.Dataset, index: int) -> np.ndarray:
    return np.asarray(branches["parameters"].values[index][branches["stability"].values[index] > 0])


def _ends(view: View, branches: xr.Dataset) -> Table:
    """Why each branch ends. Those that end alike at the same places share a row."""
    names, rows = branches["parameter"].values.tolist(), defaultdict(list)
    for index, kind in enumerate(branches["kind"].values.tolist()):
        places, shown = _places(branches, index), 1 if kind in ("equilibrium", "cycle") else 2
        ends = []
        for ending, place in zip(
            branches["ending"].values[index].tolist(), (places[:1], places[-1:]), strict=True
        ):
            where = view.where(
                {
                    name: float(f"{value:.5g}")
                    for name, value in zip(names[:shown], place.ravel(), strict=False)
                }
            )
            words = ending.removeprefix("FAILED: ").removeprefix("it ")
            # A branch of cycles stops short of the point at which it is born or ends.
            where = f"near {where}" if where and kind == "cycle" else where
            ends.append(words if "of the range" in words or not where else f"{words} ({where})")
        rows[kind, *sorted(ends, key=lambda words: "born" not in words)].append(index)
    lines = [
        [
            ", ".join(map(str, indices[:6])) + ", ..." * (len(indices) > 6),
            _BRANCHES[kind][0].removeprefix("branch of "),
            f"{first}, both ways" if first == last else f"{first}; {last}",
        ]
        for (kind, first, last), indices in rows.items()
    ]
    return shortened(["branch", "of", "its ends"], lines, _MOST_POINTS)


def _early_ends(view: View, branches: xr.Dataset) -> Iterator[str]:
    for index, kind in enumerate(branches["kind"].values.tolist()):
        places = _places(branches, index)
        ends = dict(
            zip(branches["ending"].values[index].tolist(), (places[:1], places[-1:]), strict=True)
        )
        for ending, place in ends.items():
            if stops_early(ending):
                held = dict(zip(branches["parameter"].values.tolist(), place.ravel(), strict=False))
                where = f" at {view.where(held)}" * bool(held)
                yield (
                    f"Branch {index} (a {_BRANCHES[kind][0]}) stops early{where}: "
                    f"{ending.removeprefix('FAILED: ')}."
                )
