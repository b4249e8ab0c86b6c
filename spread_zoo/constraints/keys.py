"""Merged into `formulas`."""

from spread_zoo.constraints.formulas import FUNCTION, by_position, constraint_keys, relations  # noqa: F401
