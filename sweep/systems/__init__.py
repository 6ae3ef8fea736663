"""The kinds of system, a folder for each. They implement `sweep.dynamics.system`."""
