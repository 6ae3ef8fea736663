"""Integrating each cell until its fate is established."""
