"""All the findings of a store."""

from sweep.model import fading
from sweep.report import counters, totals
from sweep.report.blocks import Section
from sweep.results.view import View


def findings(view: View) -> list[Section]:
    if not view.tree.attrs["complete"]:
        sections = [Section("Incomplete", ["The run has not finished. Run the study again."])]
    else:
        # The analyses of one run reach their results by different roads, so they check each other.
        found = [
            line for check in view.offered("findings", "disagreements") for line in check(view)
        ]
        sections = [Section("The analyses disagree", found)] * bool(found)
    if lines := list(fading.described(view.model_and_grid[0])):
        sections.append(Section("Time", lines))
    for own in (totals.sections, *view.offered("findings", "sections"), counters.sections):
        sections += own(view)
    return sections
