"""The findings of [continuation]: the special points, and how each branch ended."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.errors import listed
from sweep.report.blocks import Block, Section, counted, number, shortened, vector
from sweep.results.points import CYCLE_POINTS, NAMES
from sweep.results.view import View

_BRANCHES = {
    "equilibrium": ("branch of equilibria", "branches of equilibria"),
    "cycle": ("branch of cycles", "branches of cycles"),
    "fold": ("fold curve", ""),
    "hopf": ("Hopf curve", ""),
    "branch": ("curve of branch points", "curves of branch points"),
}
_MOST_POINTS = 30


def sections(view: View) -> Iterator[Section]:
    branches = view.data("branches")[["kind", "ending", "parameters", "stability"]].compute()
    points, names = view.data("bifurcations").compute(), list(view.study["continuation"]["ranges"])
    kinds = Counter(branches["kind"].values.tolist())
    traced = listed(
        [counted(count, *_BRANCHES[kind]) for kind, count in kinds.items()] or ["nothing"]
    )
    blocks: list[Block] = [
        f"Traced {traced}, with {counted(points.sizes['point'], 'special point')}."
    ]

    rows = []
    for k, kind in enumerate(points["kind"].values.tolist()):
        point, remark = points.isel(point=k), ""
        if kind == "hopf":
            remark = (
                f"{point['criticality'].item()}, l1 = "
                f"{number(float(point['lyapunov_coefficient']))}, "
            )
        if kind in ("hopf", *CYCLE_POINTS) and np.isfinite(point["period"]):
            remark += f"period {number(float(point['period']))}"
        places = (
            number(value, 7 if kind in CYCLE_POINTS else 10)
            for value in point["parameters"].sel(parameter=names).values
        )
        state = "" if kind in CYCLE_POINTS else vector(point["state"].values)
        rows.append([NAMES[kind][1], *places, state, remark])
    if rows:
        blocks.append(
            shortened(["kind", *map(view.called, names), "state", ""], rows, _MOST_POINTS)
        )
    blocks += _early_ends(view, branches.sel(parameter=names))
    notes = [note.removeprefix("FAILED: ") for note in branches.attrs["notes"].splitlines()]
    yield Section("Bifurcations", blocks + [note[0].upper() + note[1:] for note in notes])


def _early_ends(view: View, branches: xr.Dataset) -> Iterator[str]:
    for index, kind in enumerate(branches["kind"].values.tolist()):
        places = branches["parameters"].values[index][branches["stability"].values[index] > 0]
        ends = dict(
            zip(branches["ending"].values[index].tolist(), (places[:1], places[-1:]), strict=True)
        )
        for ending, place in ends.items():
            if ending.startswith("FAILED") or "kink" in ending:
                held = dict(zip(branches["parameter"].values.tolist(), place.ravel(), strict=False))
                where = f" at {view.where(held)}" * bool(held)
                yield (
                    f"Branch {index} (a {_BRANCHES[kind][0]}) stops early{where}: "
                    f"{ending.removeprefix('FAILED: ')}."
                )
