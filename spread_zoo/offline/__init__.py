"""Better designs from a table of past results."""
