"""Choosing the next experiments of a study."""
