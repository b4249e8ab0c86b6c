# Temporary aliases
# ruff: noqa
from spread_zoo.results.pages import Document
