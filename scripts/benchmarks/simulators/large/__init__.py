"""Simulators with more than 100 variables."""
