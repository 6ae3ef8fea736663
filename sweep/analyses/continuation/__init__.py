"""[continuation]: following equilibria, cycles and bifurcation curves through parameter space."""
