"""All equilibria in a box, their stability, and the normal form of a Hopf point."""
