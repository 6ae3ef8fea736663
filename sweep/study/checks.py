"""Whether the tables of a study fit its model and its grid."""

from sweep.errors import StudyError, did_you_mean
from sweep.model.expression import arguments_of
from sweep.model.model import Model
from sweep.study.grid import Grid
from sweep.study.schema import Figures, StudyFile
from sweep.systems.needs import refusal


def check(tables: StudyFile, model: Model, grid: Grid, rest: Model) -> None:
    """``rest`` is the model without its counters."""
    asked = tables.analyses()
    for name, analysis in asked.items():
        if problem := refusal(rest, analysis.need):
            raise StudyError(problem, name)
        others = {key: other for key, other in asked.items() if key != name}
        analysis.check(model, grid, others)
        for ranged in analysis.spans() if others else ():
            if ranged not in grid.fixed and ranged not in tables.sweep:
                key = f"{'initial' if ranged in model.names else 'parameters'}.{ranged}"
                raise StudyError(
                    f"it is missing. [{next(iter(others))}] needs a value for it.", key
                )
    _check_events(model)
    _check_figures(tables.figures, grid)


def _check_events(model: Model) -> None:
    """A variable that flows passes any one value between two steps, unless it is set to it."""
    assigned = {name for event in model.events for name in event.values}
    rates = zip(model.names, model.equations, strict=True)
    flowing = {name for name, rate in rates if rate != 0.0} - assigned
    for event in (event for event in model.events if event.trigger == "when"):
        for part in arguments_of("and", event.given[0]) or event.given:
            for side in flowing.intersection(arguments_of("==", part)):
                raise StudyError(
                    f"{side} changes continuously, so '==' would not see it pass. Write >= or <=.",
                    f"events.{event.name}.when",
                )


def _check_figures(figures: Figures, grid: Grid) -> None:
    sizes = {axis.name: axis.size for axis in grid.axes}
    for option in ("slice", "ticks"):
        for name in getattr(figures, option):
            if name not in sizes:
                problem = f"'{name}' is not swept. {did_you_mean(name, sizes)}"
                raise StudyError(problem, f"figures.{option}.{name}")
    for name, words in figures.ticks.items():
        if len(words) != sizes[name]:
            problem = f"it has {len(words)} words for {sizes[name]} values. Give one for each."
            raise StudyError(problem, f"figures.ticks.{name}")
