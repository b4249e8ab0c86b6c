"""Dominance, the archive, indicators, scalarisation and the result type. Everything here minimises."""
