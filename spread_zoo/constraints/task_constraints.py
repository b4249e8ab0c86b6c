"""Merged into `region`."""

from spread_zoo.constraints.region import TaskConstraints  # noqa: F401
