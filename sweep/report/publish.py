"""Writing what is drawn from a store next to it."""

from sweep.plot import gallery
from sweep.report.page import report
from sweep.results.view import View
from sweep.store.output import Output
from sweep.store.reader import read


def publish(output: Output) -> list[str]:
    """Replace the figures and the report. Returns the names of the files."""
    view = View(read(output))
    output.clear_drawings()
    written, names, pictures, portraits = [], [], [], []
    for page in gallery.pages(view):
        files = gallery.rendered(page)
        names.append(page.name)
        pictures.append((page.caption, files[f"{page.name}.png"]))
        if page.parts:
            portraits += gallery.parts(page, pictures[-1][1])
        for name, content in files.items():
            written.append(f"figures/{name}")
            output.write(written[-1], content)
    if pictures:
        pictures.insert(0, pictures.pop(gallery.main_figure(view, names)))
    output.write("report.html", report(view, pictures, portraits).encode())
    return [*written, "report.html"]
