"""Runge-Kutta methods with their step control, and Newton's method, a pack of cells at a time."""
