"""Checkpoints: their format, the catalogue, loading, the hub and model cards."""
