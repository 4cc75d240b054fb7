"""Large data: overlapping tiles, in memory or as a Dask graph."""
