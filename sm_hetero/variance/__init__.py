"""The variance functions, and the loops that estimate them."""
