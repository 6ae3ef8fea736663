"""Telling attractors apart, and which start goes to which."""
