"""The mathematics of any kind of system. It knows a system only through `system.py`."""
