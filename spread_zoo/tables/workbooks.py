# Temporary aliases
# ruff: noqa
from spread_zoo.tables.files import plain_cells
