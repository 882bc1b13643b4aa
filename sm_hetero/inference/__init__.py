"""Covariances, degrees of freedom and the bootstrap, on arrays."""
