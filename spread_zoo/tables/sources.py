# Temporary aliases
# ruff: noqa
from spread_zoo.tables.files import MAX_ROWS, text_rows
