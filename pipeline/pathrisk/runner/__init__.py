"""The plan of a run, its Dask tasks and the cluster."""
