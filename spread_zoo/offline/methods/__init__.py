"""Methods that search a table's surrogates. Each takes a `TableSurrogate`, and returns designs in the unit box."""
