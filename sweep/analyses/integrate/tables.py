"""What [integrate] exports."""

from sweep.report.tables import Layout

TABLES = {"grid": Layout(""), "outputs": Layout("outputs", ("output",))}
