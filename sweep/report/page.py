"""report.html: one file that needs nothing else."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path

import jinja2

from sweep.model import expression, typeset
from sweep.report.blocks import Formula, Section, Table, in_brief, number, span
from sweep.report.findings import findings
from sweep.results.view import View
from sweep.study.writing import as_toml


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
        equations=typeset.equations(view.whole.model_and_grid[0]),
        values=_values(view),
        brief=in_brief(sections),
        sections=sections,
        maps=[found for own in view.offered("figures", "hover_maps") for found in own(view)],
        plane=portraits and view.offered("figures", "chooser")[0](view, portraits),
        pictures=pictures,
        study=as_toml(view.study),
        versions=json.loads(view.tree.attrs["versions"]),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _values(view: View) -> Table:
    model, grid = view.whole.model_and_grid
    axes = {axis.name: axis for axis in grid.axes}
    ranges, rows = view.spans, []
    for name in (*model.parameters, *model.names):
        parts = [number(grid.fixed[name], 12)] if name in grid.fixed else []
        if name in grid.derived:
            parts = [expression.text(grid.derived[name])]
        if name in axes:
            values = axes[name].values()
            parts = [f"{len(values):,} values from {span(values.min(), values.max())}"]
        parts += [f"varied from {span(own.start, own.to)}"] if (own := ranges.get(name)) else []
        if parts:
            rows.append(
                [f"{'initial ' * (name in model.names)}{view.called(name)}", "; ".join(parts)]
            )
    return Table(["name", "value"], rows)
