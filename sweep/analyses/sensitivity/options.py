"""The options of [sensitivity], and what it asks of a study."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from sweep import limits
from sweep.analyses.equilibria.options import Equilibria
from sweep.errors import StudyError, did_you_mean
from sweep.model.model import Model
from sweep.study.analysis import Analysis, Stepping
from sweep.study.fields import ByName, Several, Span, Whole
from sweep.study.grid import Grid

OF_ATTRACTORS = ("mean", "minimum", "maximum")


def _as_span(value: Any) -> Any:
    return value if isinstance(value, Mapping | Span) else Span.between(value)


def _advice(name: str, model: Model, names: list[str]) -> str:
    statistic, _, of = name.partition(" ")
    if name.lower() in ("r0", "r_0"):
        return 'Write "r0", and give the infected classes as infected under [equilibria].'
    if statistic == "final" and of in (*model.names, *model.outputs):
        return "A final value needs t_end under [sensitivity]."
    if statistic.startswith("peak") and of in model.names:
        return f'Only outputs have a peak. Add one under [outputs], as in level = "{of}".'
    return did_you_mean(name, names)


class Sensitivity(Stepping):
    groups = ("sensitivity", "samples")
    arrays = """
        at_base base bin deviation elasticity first_order first_order_high first_order_low missing
        outcome pair prcc prcc_high prcc_low probability probability_high probability_low profile
        quantity run total total_high total_low values"""
    reads = ("outputs", "equilibria")
    reports_outputs = True

    ranges: ByName[Annotated[Span, BeforeValidator(_as_span)]]
    samples: Annotated[Whole, Field(ge=16, le=limits.AXIS_POINTS)] = 4096
    seed: Annotated[Whole, Field(ge=0, le=2**53)] = 0
    quantities: Several[str] | None = None

    @model_validator(mode="after")
    def _some(self) -> Self:
        if not self.ranges:
            raise StudyError("it is empty. Give some, as in { delta = [0, 0.3] }.", "ranges")
        return self

    def spans(self) -> Mapping[str, Span]:
        return self.ranges

    def check(self, model: Model, grid: Grid, others: Mapping[str, Analysis]) -> None:
        given = {*grid.fixed, *(axis.name for axis in grid.axes), *self.ranges}
        for name in (name for name in (*model.names, *model.parameters) if name not in given):
            table = "initial" if name in model.names else "parameters"
            raise StudyError(
                "it is missing. [sensitivity] needs a value for it.", f"{table}.{name}"
            )
        for name, span in self.ranges.items():
            if span.start < 0 and any(v.name == name and v.nonnegative for v in model.variables):
                problem = f"{span.start:g} is below 0, and the variable is nonnegative."
                raise StudyError(problem, f"sensitivity.ranges.{name}")
        equilibria = others.get("equilibria")
        self.chosen(model, isinstance(equilibria, Equilibria) and bool(equilibria.infected))

    def chosen(self, model: Model, infected: bool) -> list[str]:
        """The names of the quantities."""
        ends = ["final"] * (self.t_end is not None)
        living = [variable.name for variable in model.variables if variable.nonnegative]
        names = [
            *["r0"] * infected,
            *(
                f"{s} {x}"
                for x in model.outputs
                for s in (*OF_ATTRACTORS, *ends, "peak", "peak_time")
            ),
            *(f"{s} {x}" for x in model.names for s in (*OF_ATTRACTORS, *ends)),
            "period",
            *(f"extinct {x}" for x in living),
            *["extinction"] * (len(living) > 1),
        ]
        for name in (name for name in self.quantities or () if name not in names):
            problem = f"'{name}' is not a quantity. {_advice(name, model, names)}"
            raise StudyError(problem, "sensitivity.quantities")
        # A final value can cost a much longer run.
        usual = [name for name in names if not name.startswith("final ")]
        return list(dict.fromkeys(self.quantities or usual))

    def inputs(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """An axis matters only by its name, unless nothing else gives that a value."""
        given = {*study["parameters"], *study["initial"], *self.ranges}
        axes = {name: None if name in given else axis for name, axis in study["sweep"].items()}
        return super().inputs(study) | {"sweep": axes}
