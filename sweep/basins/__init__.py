"""Attractors, and which start goes to which."""
