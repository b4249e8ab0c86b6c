"""Dominance, the archive, indicators and scalarisation. All objectives here are minimised."""
