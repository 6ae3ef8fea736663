"""Running tasks on dask, for every analysis: on threads, or on a cluster."""
