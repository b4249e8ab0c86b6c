"""Merged into `objectives`."""

from spread_zoo.problems.objectives import Noise, NoiseSpec, read_noise  # noqa: F401
