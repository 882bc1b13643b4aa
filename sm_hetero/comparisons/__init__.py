"""After the fit: tests of terms, marginal means, and comparisons of groups."""
