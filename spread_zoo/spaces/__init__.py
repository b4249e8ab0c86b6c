"""Design variables, and the mapping between their values and the unit box."""
