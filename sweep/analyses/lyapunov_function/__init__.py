"""[lyapunov]: testing a candidate Lyapunov function by sampling."""
