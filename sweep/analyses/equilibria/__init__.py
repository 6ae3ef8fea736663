"""[equilibria]: all equilibria in a box, their stability, and the Hopf points between cells."""
