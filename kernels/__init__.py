"""Numba code and its generator. Arrays in, arrays out; internal to ``sweep``."""
