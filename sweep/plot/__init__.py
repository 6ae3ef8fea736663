"""Figures of stored results. Each draws on ``ax``, or on a new figure, and returns the axes.

On a grid with more axes than a figure can show, ``at={"alpha": 2.0}`` chooses the slice.
"""

from sweep.plot import tex
from sweep.plot.basins import basin_fractions, basin_map, fraction_map
from sweep.plot.continuation import bifurcation_curves, bifurcation_diagram
from sweep.plot.diagram import hysteresis, min_max_diagram, orbit_diagram
from sweep.plot.equilibria import equilibria_diagram, stability_map
from sweep.plot.maps import hopf_map, regime_map
from sweep.plot.portraits import output_series, phase_portrait, time_series
from sweep.plot.quantities import output_map, r0_map
from sweep.plot.regions import region_map, region_portrait
from sweep.plot.sensitivity import outcome_profile, sensitivity_bars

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
    "outcome_profile",
    "output_map",
    "output_series",
    "phase_portrait",
    "r0_map",
    "regime_map",
    "region_map",
    "region_portrait",
    "sensitivity_bars",
    "stability_map",
    "time_series",
]
globals().update({name: tex.never_used_by(globals()[name]) for name in __all__})
