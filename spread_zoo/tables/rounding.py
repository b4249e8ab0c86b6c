# Temporary aliases
# ruff: noqa
from spread_zoo.tables.quantities import FEWEST_ON_A_GRID, rounding_errors
