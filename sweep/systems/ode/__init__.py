"""Ordinary differential equations, with forcing, switches and events."""
