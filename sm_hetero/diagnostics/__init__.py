"""Tests and tables on the whitened view of any least-squares result."""
