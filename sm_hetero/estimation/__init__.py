"""The engine that estimates a variance function, and the `Fit` that it returns."""
