"""For each kind of attractor: a cheap trigger, and the test that gives a verdict."""
