"""[basins]: attractors, and which start goes to which."""
