"""Drawing only. matplotlib is imported when a plot is first asked for, never before."""
