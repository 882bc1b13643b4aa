"""Counts out of trials against a dose."""
