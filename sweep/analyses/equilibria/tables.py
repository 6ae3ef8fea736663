"""What [equilibria] exports."""

from sweep.analyses.equilibria.closed_forms import statements
from sweep.analyses.equilibria.invasion import r0_formulas
from sweep.errors import StudyError
from sweep.report.blocks import Block, Formula
from sweep.report.tables import Layout
from sweep.results.view import View


def _conditions(view: View) -> list[Block]:
    blocks = [*statements(view), *r0_formulas(view)]
    if not any(isinstance(block, Formula) for block in blocks):
        raise StudyError("there are no closed forms. Raise algebra_seconds under [equilibria].")
    return blocks


TABLES = {
    "equilibria": Layout("equilibria", ("equilibrium",), padded="stability"),
    "conditions": Layout("equilibria", formulas=_conditions),
    "hopf": Layout("hopf", ("point",), hints=()),  # hopf_map.csv is a good name for the grid
    "bifurcations": Layout("bifurcations", ("point",)),
}
