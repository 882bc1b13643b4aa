"""Errors that are correlated within subjects: the structures, and their likelihood."""
