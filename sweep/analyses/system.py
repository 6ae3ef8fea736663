"""A study's model and cells, ready to evolve."""

from kernels.table import Floats
from sweep.study.analysis import Stepping
from sweep.study.grid import Axis, Range, Region
from sweep.study.study import Study, reduced_system
from sweep.systems.kinds import AnyEvolution, system_of
from sweep.systems.ode.counters import Counters


def evolution_of(study: Study, table: Stepping, dense: bool = False) -> AnyEvolution:
    """With the options of ``table``. ``dense`` is for states between the steps."""
    return system_of(study.model, reduced_system(study).totals).evolution(table.stepping(), dense)


def counters_of(study: Study, table: Stepping) -> Counters:
    system = system_of(study.model, reduced_system(study).totals)
    return system.counters(study.whole, table.stepping())


def sample_axis(count: int) -> Axis:
    numbers = Range.model_validate({"from": 0, "to": count - 1, "points": count})
    return Axis("sample", False, numbers)


def cells_of(study: Study, region: Region) -> tuple[Floats, Floats]:
    """Their starts, and their parameters."""
    model, grid = study.model, study.grid
    return grid.cells(model.names, region), grid.cells(model.parameters, region)
