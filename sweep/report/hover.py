"""A map for the report, which gives the values of the cell under the pointer."""

import base64
from typing import Any

import numpy as np

from sweep.report.blocks import number
from sweep.results.view import Slice, View

MAP_POINTS = 400  # along an axis, whatever the grid's size: it keeps the page near a megabyte


def hover_map(
    view: View, title: str, cut: Slice, data: Any, codes: np.ndarray, kinds: Any, period: np.ndarray
) -> dict[str, Any]:
    """What the page's script needs. Each cell that it shows is a true cell of the grid."""
    thinned = any(
        data.sizes[name] < len(view.model_and_grid[1].values_of(name)) for name in cut.shown
    )
    axes = [
        {
            "name": view.called(name),
            "values": [
                view.ticks(name).get(value) or number(value, 8)
                for value in data[name].values.tolist()
            ],
        }
        for name in cut.shown
    ]
    return {
        "title": f"{title}{', at ' * bool(cut.held)}{view.where(cut.held)}",
        "thinned": thinned,
        "axes": axes,
        "kinds": kinds,
        "codes": base64.b64encode(codes.astype("<u2").tobytes()).decode(),
        "periods": base64.b64encode(period.astype("<f4").tobytes()).decode(),
    }
