"""Re-export for the benchmarks."""

from spread_zoo.offline.methods.domoo import EnergyModel as Energy  # noqa: F401
