"""Fits of a Dask DataFrame, by a few passes over its partitions."""
