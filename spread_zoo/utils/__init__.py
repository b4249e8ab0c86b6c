"""Helpers for files, databases, devices, threads and interrupts."""
