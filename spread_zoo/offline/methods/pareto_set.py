"""Re-export for the benchmarks."""

from spread_zoo.offline.methods.domoo import BATCH, NESTED, ParetoSetModel  # noqa: F401
