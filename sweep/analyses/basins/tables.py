"""What [basins] exports."""

from sweep.report.tables import Layout

TABLES = {
    "basins": Layout(
        "basins", ("attractor",), padded="kind", prepare=lambda _, data: data.drop_vars("label")
    )
}
