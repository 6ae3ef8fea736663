"""The end of a command: drawing, and the summary for the terminal."""

from sweep.cli import terminal
from sweep.report.findings import findings
from sweep.results.view import View
from sweep.store.format import study_in
from sweep.store.output import Output
from sweep.store.reader import read


def present(output: Output, workers: int | None, figures: bool, quiet: bool, full: bool) -> str:
    """Gives what is to be printed."""
    if figures:
        from sweep.drawing import draw  # matplotlib is slow to import

        files, sections = draw(output, workers)
    else:
        files, sections = [], findings(View(read(output)))
    if quiet:
        return ""
    title = study_in(output.attributes() or {})["title"]
    text = terminal.findings(title, sections, output.shown, full)
    return f"{text}\n\n{terminal.files(output.shown, files)}\n"
