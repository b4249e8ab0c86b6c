"""Costly experiments: a study that asks and is told."""
