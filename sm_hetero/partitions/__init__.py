"""
The rows of a Dask DataFrame, read by a few passes over its partitions. Start at ``row_source``.

Dask is optional, so only ``passes`` imports it at the top, and that is loaded for the first pass.
"""
