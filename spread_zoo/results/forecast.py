# Temporary aliases
# ruff: noqa
from spread_zoo.results.display import Forecast
