# Temporary aliases
# ruff: noqa
from spread_zoo.tables.options import ReadOptions, format_option as override


class Hints(dict):
    @classmethod
    def of(cls, **options: object) -> "Hints":
        return cls(options)
