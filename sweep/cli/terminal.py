"""Studies and findings as plain text."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep.report.blocks import Section
    from sweep.study.study import Study


def _paragraph(text: str) -> None:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    print(textwrap.fill(text, width, initial_indent="  ", subsequent_indent="  "))


def _columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("    " + "   ".join(map(str.ljust, row, widths)).rstrip())


def show_study(study: "Study") -> None:
    from sweep.study.schema import ANALYSES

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


def show_findings(title: str, sections: Sequence["Section"]) -> None:
    from sweep.report.blocks import Table

    print(title)
    for section in sections:
        if not any(isinstance(block, str | Table) or block.text for block in section.blocks):
            continue  # only typeset formulas, which the report shows
        print(f"\n{section.title}")
        for block in section.blocks:
            if isinstance(block, str):
                _paragraph(block)
            elif isinstance(block, Table):
                _columns([block.header, *block.rows])
            elif block.text:
                print(f"    {block.text}")


def show_files(folder: str, files: Sequence[str]) -> None:
    folder = folder.rstrip("/")
    print(f"\nFiles\n  {folder}/data.zarr   open it with sweep.open({folder!r})")
    for name in files:
        if not name.endswith(".pdf"):
            print(f"  {folder}/{name}{' (and .pdf)' * name.endswith('.png')}")
