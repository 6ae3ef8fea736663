"""What is kept of a trajectory while it is integrated: samples, events, returns."""
