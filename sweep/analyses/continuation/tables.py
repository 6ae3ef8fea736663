"""What [continuation] exports."""

from sweep.report.tables import Layout

TABLES = {
    "branches": Layout(
        "branches", ("branch", "node"), padded="stability", hints=("branches", "continuation")
    ),
    "regions": Layout("regions", ("region",), ("parameter",)),
}
