"""Maxima or section crossings on the attractor of each cell."""
