"""Thin-film edge filters."""
