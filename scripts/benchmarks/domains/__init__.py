"""Benchmarks of inverse models, on families from physics."""
