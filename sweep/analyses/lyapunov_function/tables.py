"""What [lyapunov] exports."""

from sweep.report.tables import Layout

TABLES = {"lyapunov": Layout("lyapunov", hints=())}
