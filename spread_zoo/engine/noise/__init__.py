"""Searching a noisy function, and detecting noise that was not declared."""
