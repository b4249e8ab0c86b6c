"""Noise schedules, schedulers, the reverse-diffusion loop and its guidance."""
