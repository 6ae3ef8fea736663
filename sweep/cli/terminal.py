"""Studies and findings as plain text."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep.report.blocks import Section
    from sweep.study.study import Study

_SCREEN = 40  # lines


def _as_printed(text: str) -> str:
    """What the terminal lacks is spelled out, and so takes more room."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, sys.stdout.errors or "strict").decode(encoding)


def _columns(rows: Sequence[Sequence[str]]) -> list[str]:
    from rich.cells import cell_len, set_cell_size

    rows = [list(map(_as_printed, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return ["    " + "   ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]


def show_study(study: "Study") -> None:
    from sweep.model import fading
    from sweep.study.registry import ANALYSES

    resolved = study.to_dict()
    print(f"{study.title}\n\nEquations")
    for name, rate in resolved["equations"].items():
        print(f"  {name}' = {rate}")
    for name, formula in resolved["definitions"].items():
        print(f"  {name} = {formula}")
    for name, formula in resolved.get("outputs", {}).items():
        print(f"  output {name} = {formula}")
    for name, event in resolved.get("events", {}).items():
        (trigger, given), changes = next(iter(event.items())), event["set"].items()
        given = given if isinstance(given, str) else ", ".join(given)
        print(f"  {name}, {trigger} {given}: " + ", ".join(f"{k} becomes {v}" for k, v in changes))
    for line in fading.described(study.model):
        print(f"  {line}")
    for table in ("parameters", "initial"):
        fixed = [
            f"{k} = {v if isinstance(v, str) else format(v, '.12g')}"
            for k, v in resolved[table].items()
            if k not in resolved["sweep"]
        ]
        if fixed:
            print(f"\n{table.capitalize()}\n  {', '.join(fixed)}")
    print(f"\nGrid: {study.grid.size:,} cell{'s' * (study.grid.size > 1)}")
    for axis in study.grid.axes:
        values, scale = axis.values(), ", log scale" * axis.log
        print(f"  {axis.dimension}: {axis.size:,} from {values.min():g} to {values.max():g}{scale}")
    print("\nAnalyses")
    for name in filter(resolved.__contains__, ANALYSES):
        print(f"  [{name}] " + ", ".join(f"{k} = {v}" for k, v in resolved[name].items()))
    print("\nThe study is valid. Nothing was computed.")


def findings(title: str, sections: Sequence["Section"], folder: str, full: bool) -> str:
    from sweep.report.blocks import in_brief

    lines = list(_lines(sections))
    if not full and len(lines) > _SCREEN:
        lines = [*_lines(in_brief(sections)), "", f"For all findings: sweep report {folder} --full"]
    return "\n".join([title, *lines])


def _lines(sections: Sequence["Section"]) -> Iterator[str]:
    from sweep.report.blocks import Table

    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    for section in sections:
        lines = []
        for block in section.blocks:
            if isinstance(block, str):
                lines += textwrap.wrap(
                    _as_printed(block), width, initial_indent="  ", subsequent_indent="  "
                )
            elif isinstance(block, Table):
                lines += _columns([block.header, *block.rows])
            elif block.text:  # the others are only typeset, in the report
                lines.append(f"    {block.text}")
        yield from ["", section.title, *lines] if lines else ()


def files(folder: str, names: Sequence[str]) -> str:
    folder, lines = folder.rstrip("/"), ["Files"]
    if names:
        count = sum(name.endswith(".png") for name in names)
        lines += [
            f"  {folder}/report.html   all findings and figures",
            f"  {folder}/figures/      {count} figure{'s' * (count != 1)}, as PNG and PDF",
        ]
    return "\n".join([*lines, f"  {folder}/data.zarr     open it with sweep.open({folder!r})"])
