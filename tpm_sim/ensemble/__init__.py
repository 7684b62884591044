"""Running studies on Dask: the graph of tasks, clusters, resuming, and reuse between studies."""
