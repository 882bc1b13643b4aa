"""Choosing terms, and choosing a variance function."""
