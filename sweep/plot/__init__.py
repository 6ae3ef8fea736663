"""Figures of stored results. Each draws on ``ax``, or on a new figure, and returns the axes.

On a grid with more axes than a figure can show, ``at={"alpha": 2.0}`` chooses the slice.
"""

from sweep.plot.diagram import min_max_diagram
from sweep.plot.maps import hopf_map, regime_map

__all__ = ["hopf_map", "min_max_diagram", "regime_map"]
