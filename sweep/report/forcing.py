"""How the model's use of t was read: its period, and what is left of it in the long run."""

from collections.abc import Iterator

from sweep.errors import listed
from sweep.model import expression
from sweep.model.model import Model
from sweep.report.blocks import Section
from sweep.results.view import View


def described(model: Model) -> Iterator[str]:
    late = model.in_the_long_run
    if model.late and model.late.fading:
        terms = listed(map(expression.text, model.late.fading))
        yield f"Attractors and equilibria are those of the long run, past the changes of {terms}."
    elif "t" in model.used - late.used:
        yield "At the study's values t has no effect, so the model is autonomous."
    if late.forcing_period is not None:
        yield f"The forcing has the period {expression.text(late.forcing_period)}."


def sections(view: View) -> Iterator[Section]:
    if lines := list(described(view.model_and_grid[0])):
        yield Section("Time", lines)
