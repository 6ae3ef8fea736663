"""The end of a command: drawing, and the summary for the terminal."""

import functools

from sweep.cli import terminal
from sweep.report.findings import findings
from sweep.results.view import View
from sweep.store.format import study_in
from sweep.store.output import Output
from sweep.store.reader import read
from sweep.tasks.forks import side_by_side


def present(output: Output, workers: int, figures: bool, quiet: bool, full: bool) -> str:
    """Gives what is to be printed."""
    if figures:
        from sweep.report.publish import publish  # matplotlib is slow to import

        forks = functools.partial(side_by_side, workers=workers if output.local else 1)
        files, sections = publish(output, forks)
    else:
        files, sections = [], findings(View(read(output)))
    if quiet:
        return ""
    title = study_in(output.attributes() or {})["title"]
    text = terminal.findings(title, sections, output.shown, full)
    return f"{text}\n\n{terminal.files(output.shown, files)}\n"
