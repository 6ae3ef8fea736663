"""[integrate]: simulating each cell until its fate is established."""
