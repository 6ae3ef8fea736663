"""report.html: one file that needs nothing else."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sweep.flags import Unlabelled
from sweep.model import expression, typeset
from sweep.plot import style
from sweep.report.blocks import Formula, Section, Table, in_brief, number, span
from sweep.report.findings import findings
from sweep.report.regions import chooser
from sweep.results.attractors import FACTS, UNLABELLED, attractor_words
from sweep.results.outcomes import fates, outcomes
from sweep.results.view import Slice, View
from sweep.study.writing import as_toml

_MAP_POINTS = 400  # along an axis, whatever the grid's size: it keeps the page near a megabyte


def report(
    view: View,
    pictures: Sequence[tuple[str, bytes]],
    portraits: Sequence[bytes] = (),
    sections: list[Section] | None = None,
) -> str:
    """``pictures`` are captioned PNG files, the main one first; ``portraits``, of regions."""
    sections = sections or findings(view)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"mathml": typeset.mathml, "base64": _base64}
    environment.tests |= {
        "table": lambda b: isinstance(b, Table),
        "formula": lambda b: isinstance(b, Formula),
    }
    return environment.get_template("report.html").render(
        title=view.study["title"],
        equations=typeset.equations(view.model_and_grid[0]),
        values=_values(view),
        brief=in_brief(sections),
        sections=sections,
        maps=[*_regime_map(view), *_basin_map(view)],
        plane=chooser(view, portraits),
        pictures=pictures,
        study=as_toml(view.study),
        versions=json.loads(view.tree.attrs["versions"]),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _values(view: View) -> Table:
    model, grid = view.model_and_grid
    axes = {axis.name: axis for axis in grid.axes}
    ranges, rows = view.study.get("continuation", {}).get("ranges", {}), []
    for name in (*model.parameters, *model.names):
        parts = [number(grid.fixed[name], 12)] if name in grid.fixed else []
        if name in grid.derived:
            parts = [expression.text(grid.derived[name])]
        if name in axes:
            values = axes[name].values()
            parts = [f"{len(values):,} values from {span(values.min(), values.max())}"]
        parts += [f"continued from {span(*ranges[name])}"] if name in ranges else []
        if parts:
            rows.append(
                [f"{'initial ' * (name in model.names)}{view.called(name)}", "; ".join(parts)]
            )
    return Table(["name", "value"], rows)


def _regime_map(view: View) -> list[dict[str, Any]]:
    if not view.has() or not (cut := view.slice(view.data(), 2)).shown:
        return []
    data = cut.of(fates(view, "period"), _MAP_POINTS)
    codes, found = outcomes(view, data)
    colours = style.outcome_colours(view, found)
    kinds = [(outcome.words(view), colours[outcome][0]) for outcome in found]
    return [_map(view, "Regimes", cut, data, codes, kinds, data["period"].values)]


def _basin_map(view: View) -> list[dict[str, Any]]:
    if not view.has("basins") or "fraction" not in (data := view.data("basins")):
        return []
    starts = [name for name in view.dimensions(data["label"]) if view.axes[name] != name]
    if not starts:
        return []
    cut = view.slice(data["label"], 2, among=starts)
    label, facts = cut.of(data["label"], _MAP_POINTS), cut.of(data[FACTS])
    present, codes = np.unique(label.values, return_inverse=True)
    words = attractor_words(view, facts) | {
        Unlabelled[k.upper()].value: v for k, v in UNLABELLED.items()
    }
    colours = style.basin_colours(view)
    kinds = [(words.get(index, "not yet computed"), colours[index]) for index in present.tolist()]
    return [_map(view, "Basins", cut, label, codes, kinds, np.zeros(0))]


def _map(
    view: View, title: str, cut: Slice, data: Any, codes: np.ndarray, kinds: Any, period: np.ndarray
) -> dict[str, Any]:
    """What the page's script needs. Each cell that it shows is a true cell of the grid."""
    thinned = any(
        data.sizes[name] < len(view.model_and_grid[1].values_of(name)) for name in cut.shown
    )
    axes = [
        {
            "name": view.called(name),
            "values": [
                view.ticks(name).get(value) or number(value, 8)
                for value in data[name].values.tolist()
            ],
        }
        for name in cut.shown
    ]
    return {
        "title": f"{title}{', at ' * bool(cut.held)}{view.where(cut.held)}",
        "thinned": thinned,
        "axes": axes,
        "kinds": kinds,
        "codes": _base64(codes.astype("<u2").tobytes()),
        "periods": _base64(period.astype("<f4").tobytes()),
    }
