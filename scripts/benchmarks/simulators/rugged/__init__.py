"""Simulators with many local optima."""
