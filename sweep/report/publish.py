"""Writing what is drawn from a store next to it."""

from sweep.plot import gallery
from sweep.results.view import View
from sweep.store.output import Output
from sweep.store.reader import read


def publish(output: Output) -> list[str]:
    """Replace the figures. Returns the names of the files."""
    view = View(read(output))
    output.clear_drawings()
    written = []
    for page in gallery.pages(view):
        for name, content in gallery.rendered(page).items():
            written.append(f"figures/{name}")
            output.write(written[-1], content)
    return written
