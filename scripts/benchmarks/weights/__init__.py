"""Benchmarks of training and of trained models."""
