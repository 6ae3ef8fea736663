"""What continuation adds for a flow: Hopf points, cycles, their curves, and regions."""
