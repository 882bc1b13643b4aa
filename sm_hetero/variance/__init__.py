"""The variance functions, one to a file, and their likelihood."""
