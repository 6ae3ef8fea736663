"""Packs: one number for each of several cells, and the arithmetics on them."""
