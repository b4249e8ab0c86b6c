"""Dominance, the archive, indicators and scalarisation. Everything here minimises."""
