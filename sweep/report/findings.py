"""All the findings of a store."""

from sweep.report import regimes
from sweep.report.blocks import Section
from sweep.results.view import View


def findings(view: View) -> list[Section]:
    sections = []
    if not view.tree.attrs["complete"]:
        sections.append(Section("Incomplete", ["The run has not finished. Run the study again."]))
    if view.has():
        sections += regimes.sections(view)
    return sections
