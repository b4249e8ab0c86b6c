"""Relations among the columns of a table, such as shares that sum to 100."""
