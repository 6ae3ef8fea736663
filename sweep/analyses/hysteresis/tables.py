"""What [hysteresis] exports."""

from sweep.report.tables import Layout

TABLES = {"hysteresis": Layout("hysteresis", ("direction",))}
