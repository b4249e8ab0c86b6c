"""Re-export for the benchmarks."""

from spread_zoo.offline.methods.domoo import evolve  # noqa: F401
