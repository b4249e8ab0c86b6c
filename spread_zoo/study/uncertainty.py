"""Re-export for `cli/overwrite.py`."""

from spread_zoo.study.sheet import error_columns as error_columns
