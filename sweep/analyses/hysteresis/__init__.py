"""[hysteresis]: sweeps up and down a parameter that carry the state along."""
