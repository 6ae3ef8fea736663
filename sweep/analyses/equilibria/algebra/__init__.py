"""A model's closed forms, by sympy. It runs as a program of its own, so that it can be ended."""
