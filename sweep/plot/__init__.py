"""Figures of stored results. Each draws on ``ax``, or on a new figure, and returns the axes.

On a grid with more axes than a figure can show, ``at={"alpha": 2.0}`` chooses the slice.
"""

from sweep.plot.basins import basin_fractions, basin_map, fraction_map
from sweep.plot.continuation import bifurcation_curves, bifurcation_diagram
from sweep.plot.diagram import hysteresis, min_max_diagram, orbit_diagram
from sweep.plot.equilibria import equilibria_diagram, stability_map
from sweep.plot.maps import hopf_map, regime_map
from sweep.plot.portraits import phase_portrait, time_series
from sweep.plot.regions import region_map, region_portrait

__all__ = [
    "basin_fractions",
    "basin_map",
    "bifurcation_curves",
    "bifurcation_diagram",
    "equilibria_diagram",
    "fraction_map",
    "hopf_map",
    "hysteresis",
    "min_max_diagram",
    "orbit_diagram",
    "phase_portrait",
    "regime_map",
    "region_map",
    "region_portrait",
    "stability_map",
    "time_series",
]
