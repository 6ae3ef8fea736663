"""[orbit_diagram]: maxima or section crossings on the attractor of each cell."""
