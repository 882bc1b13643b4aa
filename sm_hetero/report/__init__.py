"""The one-call report."""
