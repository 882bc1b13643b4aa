"""The statsmodels subclasses, which hand the work to the parts above."""
