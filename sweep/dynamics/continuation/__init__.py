"""Pseudo-arclength continuation, and the diagram of equilibria that any steady problem has."""
