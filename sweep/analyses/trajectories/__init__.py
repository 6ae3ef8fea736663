"""[trajectories]: time series of each cell."""
