"""Testing a candidate Lyapunov function by sampling."""
