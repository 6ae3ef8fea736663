"""Writing what is drawn from a store next to it.

Each process imports matplotlib and opens the store in its first task, so none waits for another.
"""

import functools
import gc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.errors import RunError
from sweep.store.drawings import REPORT, in_the_way
from sweep.store.format import SMALL
from sweep.store.output import Output

if TYPE_CHECKING:
    from sweep.report.blocks import Section
    from sweep.results.view import View

Published = tuple[list[str], list["Section"]]
"""The names of the files, and the findings."""
# xarray imports dask's arrays as soon as it makes one of its own.
LIBRARIES = (
    *("sweep.report.page", "sweep.plot.gallery", "sweep.plot.public", "sweep.store.reader"),
    *("dask.array", "matplotlib.backends.backend_pdf", "fontTools.subset"),
)
_TASKS = 16  # for the figures, whose number is not known before the store is open


class _Drawn(NamedTuple):
    name: str
    caption: str
    rank: float
    files: dict[str, bytes]
    parts: list[bytes]


class _Work:
    def __init__(self, output: Output) -> None:
        self._output = output

    def __reduce__(self) -> tuple[Any, ...]:
        return _Work, (self._output,)

    @functools.cached_property
    def view(self) -> "View":
        from sweep.results.view import View
        from sweep.store.reader import read

        tree = read(self._output)
        if tree.dataset.nbytes < SMALL:  # most figures and findings read the root again
            tree.dataset = tree.to_dataset().load()
        return View(tree)

    def __call__(self, task: int) -> list[Any]:
        """Some of the figures; the last task gives the findings."""
        from sweep.plot import gallery
        from sweep.report.findings import findings

        if task == _TASKS:
            return findings(self.view)
        with gallery.settings():
            drawn = [
                _Drawn(p.name, p.caption, p.rank, gallery.rendered(p), gallery.parts(p))
                for painter in gallery.painters(self.view)[task::_TASKS]
                for p in painter(self.view)
            ]
        if drawn:
            gc.collect(1)  # a figure is a cycle of references, and holds many megabytes of pixels
        return drawn


def publish(output: Output, run: Callable[..., list[Any]]) -> Published:
    """Replace the figures and the report. ``run(task, items)`` gives each item's result."""
    *made, sections = run(work := _Work(output), range(_TASKS + 1))
    from sweep.report.page import report

    pages: list[_Drawn] = [page for some in made for page in some]
    files = {f"figures/{name}": data for page in pages for name, data in page.files.items()}
    main = max(pages, key=lambda page: page.rank, default=None)
    shown = sorted(pages, key=lambda page: page is not main)
    pictures = [(page.caption, page.files[f"{page.name}.png"]) for page in shown]
    portraits = [part for page in pages for part in page.parts]
    files[REPORT] = report(work.view, pictures, portraits, sections).encode()
    for name in output.drawings.foreign(files):
        raise RunError(f"{output.shown}: {in_the_way(name)} The results are kept.")
    output.drawings.replace(files)
    return list(files), sections
