"""Offline optimisation: proposing better designs from a table of past results."""
