"""Time series of each cell."""
