"""The variance functions, one to a file."""
