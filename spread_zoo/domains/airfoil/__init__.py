"""Airfoil sections."""
