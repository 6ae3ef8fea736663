"""Writing what is drawn from a store next to it. Nothing here loads the compiler."""

import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sweep.errors import RunError
from sweep.plot import gallery
from sweep.plot.pages import Page
from sweep.report.blocks import Section
from sweep.report.findings import findings
from sweep.report.page import report
from sweep.results.view import View
from sweep.store.drawings import REPORT, in_the_way
from sweep.store.output import Output
from sweep.store.reader import read


class _Drawn(NamedTuple):
    name: str
    caption: str
    files: dict[str, bytes]
    parts: list[bytes]
    rank: float


def publish(output: Output, run: Callable[..., list[Any]]) -> tuple[list[str], list[Section]]:
    """Replace the figures and the report. Gives the names of the files, and the findings.

    ``run(task, items)`` gives the task's result for each item.
    """
    view = View(read(output))
    jobs = [functools.partial(_painted, painter) for painter in gallery.painters(view)]
    *made, sections = run(functools.partial(_done, view), [*jobs, findings])
    pages: list[_Drawn] = [page for some in made for page in some]
    files = {f"figures/{name}": data for page in pages for name, data in page.files.items()}
    main = max(pages, key=lambda page: page.rank, default=None)
    shown = sorted(pages, key=lambda page: page is not main)
    pictures = [(page.caption, page.files[f"{page.name}.png"]) for page in shown]
    portraits = [part for page in pages for part in page.parts]
    files[REPORT] = report(view, pictures, portraits, sections).encode()
    for name in output.drawings.foreign(files):
        raise RunError(f"{output.shown}: {in_the_way(name)} The results are kept.")
    output.drawings.replace(files)
    return list(files), sections


def _done(view: View, job: Callable[[View], Any]) -> Any:
    return job(view)


def _painted(painter: Callable[[View], Iterator[Page]], view: View) -> list[_Drawn]:
    with gallery.settings():
        drawn = list(map(_drawn, painter(view)))
    gc.collect(1)  # a figure is a cycle of references, and holds many megabytes of pixels
    return drawn


def _drawn(page: Page) -> _Drawn:
    return _Drawn(page.name, page.caption, gallery.rendered(page), gallery.parts(page), page.rank)
