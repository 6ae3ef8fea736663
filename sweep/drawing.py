"""From a store to its figures, its report and its findings. Nothing here loads the compiler."""

from contextlib import closing

from sweep.report.blocks import Section
from sweep.report.publish import publish
from sweep.store.output import Output
from sweep.tasks.executors import InTurn
from sweep.tasks.processes import Processes


def draw(output: Output, workers: int | None = 1) -> tuple[list[str], list[Section]]:
    """Replace the figures and the report. Gives the names of the files, and the findings.

    Any workers but this process are forks of it.
    """
    with closing(Processes(workers if output.local else 1, True, InTurn())) as executor:
        return publish(output, executor.map)
