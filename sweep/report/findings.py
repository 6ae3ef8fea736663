"""All the findings of a store."""

from sweep.report import (
    basins,
    closed_forms,
    consistency,
    continuation,
    equilibria,
    hopf,
    hysteresis,
    invasion,
    lyapunov_function,
    outputs,
    regimes,
    regions,
    sensitivity,
    totals,
    trajectories,
)
from sweep.report.blocks import Section
from sweep.results.view import View


def findings(view: View) -> list[Section]:
    sections = []
    if not view.tree.attrs["complete"]:
        sections.append(Section("Incomplete", ["The run has not finished. Run the study again."]))
    sections += [*consistency.sections(view), *totals.sections(view)]
    if view.has():
        sections += regimes.sections(view)
    if view.has("outputs"):
        sections += outputs.sections(view)
    if view.has("sensitivity"):
        sections += sensitivity.sections(view)
    if view.has("equilibria"):
        for module in (equilibria, invasion, closed_forms):
            sections += module.sections(view)
    if view.has("hopf"):
        sections += hopf.sections(view)
    if view.has("branches"):
        sections += continuation.sections(view)
    if view.has("regions"):
        sections += regions.sections(view)
    if view.has("lyapunov"):
        sections += lyapunov_function.sections(view)
    if view.has("trajectories"):
        sections += trajectories.sections(view)
    if view.has("hysteresis"):
        sections += hysteresis.sections(view)
    if view.has("basins"):
        sections += basins.sections(view)
    return sections
