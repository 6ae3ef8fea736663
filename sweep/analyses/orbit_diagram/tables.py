"""What [orbit_diagram] exports."""

from sweep.report.tables import Layout

TABLES = {"orbit_diagram": Layout("orbit_diagram", ("event",), padded="state", hints=("orbit",))}
