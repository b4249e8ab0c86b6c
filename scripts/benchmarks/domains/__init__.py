"""Benchmarks of the checkpoints that design filters and airfoils."""
