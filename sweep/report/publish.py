"""Writing what is drawn from a store next to it."""

import functools
import gc
from collections.abc import Callable
from typing import Any, NamedTuple

from sweep.plot import gallery
from sweep.plot.pages import Page
from sweep.report.blocks import Section
from sweep.report.findings import findings
from sweep.report.page import report
from sweep.results.view import View
from sweep.store.output import Output
from sweep.store.reader import read


class _Drawn(NamedTuple):
    name: str
    caption: str
    files: dict[str, bytes]
    parts: list[bytes]


_views: dict[str, View] = {}  # opened once, and inherited by workers that are forked


def publish(output: Output, each: Callable[..., None]) -> tuple[list[str], list[Section]]:
    """Replace the figures and the report. Returns the names of the files, and the findings.

    ``each(task, items, receive)`` runs the tasks, in this process or in forks of it.
    """
    view = _views[output.data] = View(read(output))
    count, made = len(gallery.painters(view)), dict[int, Any]()
    try:
        each(functools.partial(_part, output.data), range(count + 1), made.__setitem__)
    finally:
        del _views[output.data]
    pages: list[_Drawn] = [page for k in range(count) for page in made[k]]
    files = {f"figures/{name}": data for page in pages for name, data in page.files.items()}
    pictures = [(page.caption, page.files[f"{page.name}.png"]) for page in pages]
    if pictures:
        pictures.insert(0, pictures.pop(gallery.main_figure(view, [page.name for page in pages])))
    portraits = [part for page in pages for part in page.parts]
    files["report.html"] = report(view, pictures, portraits, made[count]).encode()
    output.clear_drawings()
    for name, content in files.items():
        output.write(name, content)
    return list(files), made[count]


def _part(location: str, index: int) -> list[Any]:
    """The pages of one painter; after the last, the findings."""
    view = _views[location]
    painters = gallery.painters(view)
    if index == len(painters):
        return findings(view)
    with gallery.settings():
        drawn = list(map(_drawn, painters[index](view)))
    gc.collect(1)  # a figure is a cycle of references, and holds many megabytes of pixels
    return drawn


def _drawn(page: Page) -> _Drawn:
    return _Drawn(page.name, page.caption, gallery.rendered(page), gallery.parts(page))
