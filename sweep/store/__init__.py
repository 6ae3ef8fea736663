"""The zarr store: its format, and how it is created, filled chunk by chunk, and opened."""
