"""What [trajectories] exports."""

from sweep.report.tables import Layout

TABLES = {
    "trajectories": Layout(
        "trajectories", ("t",), ("variable", "output"), hints=("trajectories", "series")
    )
}
